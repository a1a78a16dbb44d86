/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/policy_source.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "policy/rules.h"
#include "probe/kubelet_logs.h"
#include "probe/resolver.h"
#include "session/policy_warnings.h"
#include "util/log.h"
#include "util/trust.h"

/*
 * The [device] paths are looked up again this often. The kernel signals mounts, but only polling
 * notices other changes, such as a renamed link or a new disk.
 */
#define REFRESH_US (2 * NS_PER_S / NS_PER_US)
/*
 * The delay between a mount and the next lookup. It is short, yet allows only a few lookups a
 * second on a host that starts many containers.
 */
#define AFTER_MOUNT_US (100 * NS_PER_MS / NS_PER_US)
/*
 * How often a ConfigMap's volume is checked for an update. Polling costs one readlink(2), and
 * unlike inotify it cannot fail on a node whose containers have used up root's inotify instances.
 */
#define VOLUME_CHECK_US (500 * NS_PER_MS / NS_PER_US)

struct policy_source {
	const struct options *options;
	struct policy *policy;
	/* A reloaded policy, which takes over once its paths have been looked up. */
	struct policy *pending;
	struct resolver *resolver;
	sd_event_source *hangup;
	sd_event_source *mounts;
	sd_event_source *timer;
	sd_event_source *volume_timer;
	char volume_version[NAME_MAX + 1]; /* at the last attempt to load */
	policy_changed_fn *changed;
	void *context;
	int reported[POLICY_DEVICES_MAX]; /* each path's last error, to log it once */
	bool rebound;
	bool soon;
	bool stale;
};

static int load(const struct options *options, struct policy **policy, char *error)
{
	const struct policy_input input = {
		.config_dir = options->config_dir,
		.config_dir_required = options->given & OPT_CONFIG_DIR,
		.settings = options->settings.values,
		.settings_count = options->settings.count,
	};
	int err = policy_load(&input, policy, error);

	if (err)
		return err;
	policy_warn_of_content(*policy);
	/* A recording has its own cgroups, which need not exist here. */
	if (!options->input)
		policy_warn_of_unmatched_cgroups(*policy);
	return 0;
}

static void report(const char *path, int err)
{
	if (err == -ENOENT)
		log_warn("[device %s] does not exist; it applies once it does", path);
	else if (err == -ENODEV)
		log_warn(
			"[device %s] has no readahead setting, so the section does nothing; " DEVICE_NAMING_HINT,
			path);
	else
		log_warn("[device %s] cannot be looked up: %s", path, strerror(-err));
}

/*
 * Binds a [device] section to the result of its lookup, and returns whether that changed anything.
 * A failed lookup does not show that the device has gone, so the old binding and its limits stay.
 */
static bool bind_answer(struct policy *policy, size_t index, const char (*bdis)[EVENT_BDI_BYTES],
			int count)
{
	if (count < 0 && count != -ENOENT && count != -ENODEV)
		return false;
	return policy_bind_device(policy, index, bdis, (size_t)MAX(count, 0));
}

/* Binds a [file] section to the result of trust_resolve() for its prefix, and logs any problem. */
static void bind_file(struct section *section, const char *resolved, int err)
{
	char origin[RULE_ORIGIN_BYTES];

	if (!err || err == -ENOENT)
		err = policy_bind_file(section, resolved) ?: err;
	rule_origin(origin, &section->header);
	if (err == -ENOENT)
		log_warn(
			"%s: [file %s] matches no file at present, unless a container has one; it applies once one does",
			origin, section->path);
	else if (err)
		log_warn(
			"%s: [file %s] is matched only as written, since %s cannot be resolved: %s",
			origin, section->path, section->prefix,
			err == -EPERM ? "a symbolic link on the way does not belong to root" :
					strerror(-err));
}

int policy_source_load(const struct options *options, struct policy **policy)
{
	char error[POLICY_ERROR_BYTES], bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
	int err = load(options, policy, error);
	const char *path;

	if (err) {
		log_error("%s", error);
		return err == -ENOMEM ? EXIT_FAILURE : EXIT_USAGE;
	}
	for (size_t i = 0; (path = policy_device_path(*policy, i)); i++) {
		int count = device_resolve(path, bdis);

		if (count < 0)
			report(path, count);
		bind_answer(*policy, i, bdis, count);
	}
	for (size_t i = 0; !options->input && i < (*policy)->file_sections.count; i++) {
		struct section *section = &(*policy)->file_sections.items[i];
		char resolved[PATH_MAX];

		bind_file(section, resolved, trust_resolve(section->prefix, resolved));
	}
	if (!options->input && policy_has_pods(*policy)) {
		bool matched[POLICY_PODS_MAX] = { 0 };

		err = policy_match_pods(*policy, options->host_root, matched);
		policy_warn_of_unmatched_pods(*policy, matched, err);
	}
	return EXIT_SUCCESS;
}

static struct policy *newest(const struct policy_source *source)
{
	return source->pending ? source->pending : source->policy;
}

/*
 * The lookups of [file] sections follow those of devices. They are made only at a reload, since
 * repeating them would keep touching directories that the policy may have excluded.
 */
static struct section *file_at(const struct policy_source *source, size_t index)
{
	struct policy *policy = source->pending;

	if (!policy || index < policy->devices.count ||
	    index - policy->devices.count >= policy->file_sections.count)
		return NULL;
	return &policy->file_sections.items[index - policy->devices.count];
}

/* The last lookup of a reload lists the pods, if any section is about them. */
static bool lists_pods(const struct policy_source *source, size_t index)
{
	const struct policy *policy = source->pending;

	return policy && policy_has_pods(policy) &&
	       index == policy->devices.count + policy->file_sections.count;
}

static const char *path_at(size_t index, void *context)
{
	const struct section *file = file_at(context, index);

	if (lists_pods(context, index))
		return KUBELET_PODS_DIR;
	return file ? file->prefix : policy_device_path(newest(context), index);
}

static void look_up(size_t index, struct resolver_answer *answer, void *context)
{
	const struct policy_source *source = context;
	const char *path = path_at(index, context);

	_Static_assert(ARRAY_SIZE(answer->matched) >= POLICY_PODS_MAX, "one flag for each section");
	if (lists_pods(source, index))
		answer->result = policy_match_pods(source->pending, source->options->host_root,
						   answer->matched);
	else if (file_at(source, index))
		answer->result = trust_resolve(path, answer->path);
	else
		answer->result = device_resolve(path, answer->bdis);
}

static void on_answer(size_t index, const struct resolver_answer *answer, void *context)
{
	struct policy_source *source = context;
	const char *path = path_at(index, source);
	int count = answer->result;

	if (lists_pods(source, index)) {
		policy_warn_of_unmatched_pods(source->pending, answer->matched, answer->result);
		return;
	}
	if (file_at(source, index)) {
		bind_file(file_at(source, index), answer->path, answer->result);
		return;
	}
	if (count < 0 && count != source->reported[index])
		report(path, count);
	source->reported[index] = count;
	if (!bind_answer(newest(source), index, answer->bdis, count))
		return;
	source->rebound = true;
	if (count > 0)
		log_info("[device %s] is now %s", path, answer->bdis[0]);
}

static void schedule(struct policy_source *source)
{
	sd_event_source_set_time_relative(source->timer,
					  source->soon ? AFTER_MOUNT_US : REFRESH_US);
	sd_event_source_set_enabled(source->timer,
				    path_at(0, source) ? SD_EVENT_ONESHOT : SD_EVENT_OFF);
}

static void on_done(void *context)
{
	struct policy_source *source = context;
	struct policy *old = source->pending ? source->policy : NULL;

	source->policy = newest(source);
	source->pending = NULL;
	if (old)
		log_info("policy reloaded");
	if (old || source->rebound)
		source->changed(source->policy, source->context);
	source->rebound = false;
	schedule(source);
	/*
	 * Even without a [device] section the timer must fire once more, to reap the child process
	 * that made this reload's lookups.
	 */
	if (old)
		sd_event_source_set_enabled(source->timer, SD_EVENT_ONESHOT);
	policy_free(old);
}

static int on_timer(sd_event_source *timer UNUSED, uint64_t now_us UNUSED, void *context)
{
	struct policy_source *source = context;

	if (!resolver_is_busy(source->resolver)) {
		source->soon = false;
		resolver_start(source->resolver);
	}
	return 0;
}

static int on_mount(sd_event_source *io UNUSED, int fd UNUSED, uint32_t events UNUSED,
		    void *context)
{
	struct policy_source *source = context;

	if (!source->soon) {
		source->soon = true;
		schedule(source);
	}
	return 0;
}

static void schedule_volume_check(struct policy_source *source)
{
	sd_event_source_set_time_relative(source->volume_timer, VOLUME_CHECK_US);
	sd_event_source_set_enabled(source->volume_timer,
				    source->volume_version[0] ? SD_EVENT_ONESHOT : SD_EVENT_OFF);
}

static void reload(struct policy_source *source)
{
	char error[POLICY_ERROR_BYTES];
	struct policy *policy;

	policy_volume_version(source->options->config_dir, source->volume_version);
	schedule_volume_check(source);
	source->stale = load(source->options, &policy, error) != 0;
	if (source->stale) {
		log_error("reload refused, the old policy stays in force: %s", error);
		return;
	}
	policy_inherit(policy, source->policy);
	policy_free(source->pending);
	source->pending = policy;
	memset(source->reported, 0, sizeof(source->reported));
	resolver_start(source->resolver);
}

static int on_hangup(sd_event_source *signal UNUSED, const struct signalfd_siginfo *info UNUSED,
		     void *context)
{
	reload(context);
	return 0;
}

static int on_volume_timer(sd_event_source *timer UNUSED, uint64_t now_us UNUSED, void *context)
{
	struct policy_source *source = context;
	char version[NAME_MAX + 1];

	if (policy_volume_version(source->options->config_dir, version) &&
	    strcmp(version, source->volume_version) != 0)
		reload(source);
	else
		schedule_volume_check(source);
	return 0;
}

static int add_sources(struct policy_source *source, sd_event *loop)
{
	sigset_t hangup;
	int err, fd;

	sigemptyset(&hangup);
	sigaddset(&hangup, SIGHUP);
	sigprocmask(SIG_BLOCK, &hangup, NULL);
	err = sd_event_add_signal(loop, &source->hangup, SIGHUP, on_hangup, source);
	if (err >= 0)
		err = sd_event_add_time_relative(loop, &source->timer, CLOCK_MONOTONIC, REFRESH_US,
						 AFTER_MOUNT_US / 2, on_timer, source);
	if (err >= 0)
		err = sd_event_add_time_relative(loop, &source->volume_timer, CLOCK_MONOTONIC,
						 VOLUME_CHECK_US, VOLUME_CHECK_US / 2,
						 on_volume_timer, source);
	if (err < 0)
		return err;
	schedule_volume_check(source);
	fd = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	err = sd_event_add_io(loop, &source->mounts, fd, EPOLLPRI, on_mount, source);
	if (err < 0) {
		close(fd);
		return err;
	}
	return sd_event_source_set_io_fd_own(source->mounts, true);
}

int policy_source_watch(sd_event *loop, const struct options *options, struct policy *policy,
			policy_changed_fn *changed, void *context, struct policy_source **source)
{
	struct policy_source *made = calloc(1, sizeof(*made));
	const struct resolver_client client = { path_at, look_up, on_answer, on_done, made };
	int err;

	if (!made) {
		policy_free(policy);
		return -ENOMEM;
	}
	*made = (struct policy_source){
		.options = options, .policy = policy, .changed = changed, .context = context
	};
	memcpy(made->volume_version, policy->volume_version, sizeof(made->volume_version));
	/* policy_source_load() has already warned of absent devices. */
	for (size_t i = 0; i < policy->devices.count; i++)
		made->reported[i] = policy->devices.items[i].bdis_count ? 0 : -ENOENT;
	made->resolver = resolver_new(loop, &client);
	err = made->resolver ? add_sources(made, loop) : -ENOMEM;
	if (err < 0) {
		policy_source_free(made);
		return err;
	}
	*source = made;
	return 0;
}

void policy_source_free(struct policy_source *source)
{
	if (!source)
		return;
	resolver_free(source->resolver);
	sd_event_source_disable_unref(source->hangup);
	sd_event_source_disable_unref(source->mounts);
	sd_event_source_disable_unref(source->timer);
	sd_event_source_disable_unref(source->volume_timer);
	policy_free(source->pending);
	policy_free(source->policy);
	free(source);
}

bool policy_source_is_stale(const struct policy_source *source)
{
	return source && source->stale;
}
