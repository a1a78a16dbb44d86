/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/warming.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/memory_levels.h"
#include "act/pause_file.h"
#include "act/replayer.h"
#include "decide/history/history.h"
#include "probe/cgroup.h"
#include "probe/device.h"
#include "probe/device_label.h"
#include "probe/loader.h"
#include "probe/machine.h"
#include "probe/namespaces.h"
#include "probe/process.h"
#include "probe/scope.h"
#include "session/history_store.h"
#include "session/policy_source.h"
#include "util/file.h"
#include "util/log.h"
#include "util/path.h"
#include "util/text.h"

#define GRANT_US 50000
#define PROGRESS_NS NS_PER_S

struct warming {
	struct host host;
	struct decide_context decide;
	struct history history;
	struct scope scope;
	struct workers workers;
	struct replayer replayer;
	uint64_t deadline_ns;
	const char *state_dir;
	bool paused;
	struct replay_report report; /* the latest */
};

static void take_event(struct warming *warming, struct event *event, uint16_t type, uint16_t size)
{
	*event = (struct event){ .type = type, .size = size, .time_ns = monotonic_ns() };
	host_event(&warming->host, event);
	if (type == EVENT_DEVICE)
		history_event(&warming->history, event);
}

static void advance_clock(struct warming *warming)
{
	struct tick_event tick = { 0 };

	take_event(warming, &tick.head, EVENT_TICK, sizeof(tick));
}

static void add_device(const char *bdi, void *context)
{
	struct warming *warming = context;
	bool in_scope = !warming->scope.bdis_count;
	struct device_event facts;

	for (size_t i = 0; i < warming->scope.bdis_count; i++)
		in_scope |= !strcmp(warming->scope.bdis[i].name, bdi);
	if (in_scope && !device_read(bdi, &facts))
		take_event(warming, &facts.head, EVENT_DEVICE, sizeof(facts));
}

static bool is_of_user(uint32_t pid, uint32_t uid)
{
	char status[1024];
	uint64_t real;

	return !file_read_text(status, sizeof(status), "/proc/%u/status", pid) &&
	       !file_field_u64(status, "Uid", &real) && real == uid;
}

/*
 * Chooses the processes whose root directory, credentials and cgroups the worker adopts. It prefers
 * a process of the list's user in the list's cgroup. If there is none, the worker uses this
 * command's root directory and the list's user ID. Returns true if the cgroup exists and is empty.
 * If the cgroup does not exist, the pages are charged to this command's own cgroup.
 */
static bool find_processes(const struct program_list *list, struct replay_target *target)
{
	char root[PATH_MAX], path[2 * PATH_MAX + 16], line[32];
	uint32_t member = 0, reader = 0;
	FILE *processes = NULL;
	bool exists = false;
	uint64_t pid;

	if (!cgroup_mount_point(NULL, root)) {
		snprintf(path, sizeof(path), "%s%s/cgroup.procs", root, list->cgroup);
		processes = fopen(path, "re");
	}
	while (processes && !reader && fgets(line, sizeof(line), processes)) {
		if (text_to_u64(line, &pid) || !pid)
			continue;
		member = (uint32_t)pid;
		reader = is_of_user(member, list->uid) ? member : 0;
	}
	if (processes) {
		exists = true;
		fclose(processes);
	}
	target->as_list_owner = !reader;
	target->order.pid = reader ?: (uint32_t)getpid();
	target->thread = process_living_thread(target->order.pid);
	target->member = process_living_thread(member ?: (uint32_t)getpid());
	return exists && !member;
}

/* Moves this process into the v2 cgroup at @path. Returns 0 or -errno. */
static int move_to(const char *path)
{
	char root[PATH_MAX];

	return cgroup_mount_point(NULL, root) ?:
		       file_write_u64((uint64_t)getpid(), "%s%s/cgroup.procs", root, path);
}

/*
 * Moves this process into the empty cgroup at @path, since a worker can only join the cgroups of an
 * existing process. Stores in @home the cgroup to return to. Returns 0, -EDQUOT if the cgroup at
 * @path is close to a pids.max, or another -errno.
 */
static int enter_cgroup(struct warming *warming, const char *path, char home[PATH_MAX])
{
	struct pids_client client = { 0 };
	struct cgroup_folder folder;
	int err = cgroup_mount_point(NULL, folder.path) ?:
			  cgroup_of_process((uint32_t)getpid(), NULL, home);

	if (err)
		return err;
	folder.root_length = strlen(folder.path);
	text_copy(folder.path + folder.root_length, sizeof(folder.path) - folder.root_length, path);
	/*
	 * Adding and removing a watch checks the task limits once. The replay adds its own watch
	 * when it starts.
	 */
	err = pids_watch_add(&warming->workers.pids_watches, warming->workers.loop, &folder,
			     &client);
	pids_watch_remove(&client);
	return err ?: move_to(path);
}

static void on_report(void *context, uint64_t tag UNUSED, const struct replay_report *report,
		      size_t stale_count UNUSED)
{
	struct warming *warming = context;

	if (!warming->report.last)
		memcpy(&warming->report, report, REPLAY_REPORT_MIN_BYTES);
}

/*
 * Whether the agent is paused, in which case nothing more is read. That is not a failure, since a
 * unit that waits for `warm` must still be able to start.
 */
static bool is_paused(struct warming *warming)
{
	if (!warming->paused && pause_file_is_set(warming->state_dir)) {
		warming->paused = true;
		log_info("not warming, since " DECIDE_PAUSED_TEXT "; see 'pagepilot resume'");
	}
	return warming->paused;
}

/* Runs the loop until the job's last report. Returns false if the time ran out, or at a pause. */
static bool follow(struct warming *warming, struct replay_job *job, const char *name,
		   const struct replay_target *target)
{
	const struct replay_progress *progress = &warming->report.progress;
	struct replay_grant grant = target->order.grant;
	uint64_t noted_bytes = 0, shown_ns = monotonic_ns(), granted_ns = shown_ns;

	while (!warming->report.last && monotonic_ns() < warming->deadline_ns &&
	       !is_paused(warming) && sd_event_run(warming->workers.loop, GRANT_US) >= 0) {
		advance_clock(warming);
		memory_note_taken(&warming->decide, target->member,
				  minus(progress->ordered_bytes, noted_bytes));
		noted_bytes = progress->ordered_bytes;
		if (monotonic_ns() - granted_ns >= GRANT_US * NS_PER_US) {
			granted_ns = monotonic_ns();
			grant.total_bytes =
				noted_bytes + memory_room_bytes(&warming->decide, target->member);
			replayer_grant(job, &grant);
		}
		if (monotonic_ns() - shown_ns >= PROGRESS_NS) {
			shown_ns = monotonic_ns();
			log_info("%s: %s of %s", name, text_bytes(progress->cached_bytes),
				 text_bytes(progress->planned_bytes));
		}
	}
	return warming->report.last;
}

/* As history_make_order(), for the process whose root the worker will adopt. */
static bool make_order(struct warming *warming, const struct history_entry *entry,
		       struct history_entry *allowed, struct replay_target *target)
{
	struct replay_program program = { .subject.cgroup = entry->list.cgroup,
					  .pid = target->member };
	uint32_t reader = target->order.pid;
	char link[64], root[PATH_MAX];
	ssize_t length;
	bool made;

	snprintf(link, sizeof(link), "/proc/%u/task/%u/root", reader, target->thread);
	length = readlink(link, root, sizeof(root) - 1);
	root[length > 1 ? length : 0] = '\0';
	program.root = root;
	policy_subject_set_pod(&program.subject, &entry->list.names);
	made = history_make_order(&warming->history, entry, &program, allowed, &target->order);
	target->order.pid = reader;
	return made;
}

static int replay_list(struct warming *warming, const struct history_entry *entry,
		       struct replay_target *target)
{
	const struct replay_progress *progress = &warming->report.progress;
	struct history_entry allowed;
	struct replay_job *job;
	const char *cause;

	advance_clock(warming);
	if (!make_order(warming, entry, &allowed, target)) {
		log_info(
			"%s: skipped, since its devices are absent, or excluded by --device or the policy",
			entry->name);
		return EXIT_SUCCESS;
	}
	warming->report = (struct replay_report){ 0 };
	job = replayer_start(&warming->replayer, 0, &allowed, target, &cause);
	free(allowed.list.files);
	if (job) {
		cause = follow(warming, job, entry->name, target) ?
				warming->report.cause :
				"the time given by --duration is up";
		replayer_stop(job);
	}
	if (warming->paused)
		return EXIT_SUCCESS;
	if (*cause) {
		log_error("%s is not warm: %s", entry->name, cause);
		return EXIT_FAILURE;
	}
	log_info("%s: %s cached in %.2f s, %u stale files skipped%s", entry->name,
		 text_bytes(progress->cached_bytes), (double)progress->elapsed_ns / NS_PER_S,
		 progress->stale_files,
		 progress->cut ? "; there is no memory to spare for the rest" : "");
	return EXIT_SUCCESS;
}

static int warm_list(struct warming *warming, const struct history_entry *entry)
{
	struct replay_target target = { 0 };
	bool empty = find_processes(&entry->list, &target);
	char home[PATH_MAX];
	int err, status;

	if (target.as_list_owner && (entry->list.flags & LIST_FOREIGN_ROOT)) {
		log_info(
			"%s: skipped, since it ran in a container or chroot, and its user has no process in its cgroup",
			entry->name);
		return EXIT_SUCCESS;
	}
	err = empty ? enter_cgroup(warming, entry->list.cgroup, home) : 0;
	if (err) {
		log_error("%s is not warm: cannot enter its cgroup: %s", entry->name,
			  err == -EDQUOT ? PIDS_NEAR_LIMIT : strerror(-err));
		return EXIT_FAILURE;
	}
	status = replay_list(warming, entry, &target);
	err = empty ? move_to(home) : 0;
	if (err)
		log_warn("cannot return to cgroup %s: %s", home, strerror(-err));
	return status;
}

/*
 * Whether @cgroup is the cgroup @given or lies below it. As with --cgroup in other commands, @given
 * is accepted with or without the hierarchy's mount point in front.
 */
static bool covers(const char *given, const char *cgroup)
{
	char root[PATH_MAX];
	size_t length;

	if (!cgroup_mount_point(NULL, root) && !strncmp(given, root, strlen(root)))
		given += strlen(root);
	given += strspn(given, "/");
	cgroup += strspn(cgroup, "/");
	for (length = strlen(given); length && given[length - 1] == '/';)
		length--;
	return !length || path_is_within(cgroup, given, length);
}

static bool is_wanted(const struct options *options, const struct history_entry *entry)
{
	for (size_t i = 0; entry->kind != ENTRY_DEVICE && i < options->cgroups.count; i++)
		if (covers(options->cgroups.values[i], entry->list.cgroup))
			return true;
	return false;
}

/* Replays hot sets before starts, since memory might not hold everything. */
static int warm_lists(struct warming *warming, const struct options *options)
{
	struct start_event start = { 0 };
	const struct catalog_item *item;
	int status = EXIT_SUCCESS;

	machine_describe(&start);
	take_event(warming, &start.head, EVENT_START, sizeof(start));
	device_for_each(add_device, warming);
	for (enum entry_kind kind = ENTRY_HOT_SET; kind >= ENTRY_START; kind--)
		table_for_each(&warming->history.catalog.items, item)
			if (item->entry->kind == kind && is_wanted(options, item->entry) &&
			    !is_paused(warming))
				status = warm_list(warming, item->entry) ?: status;
	return status;
}

/*
 * Loads the BPF program with which workers inspect a file, attaches no hook, and replays the lists.
 */
static int with_workers(struct warming *warming, const struct options *options)
{
	struct workers *workers = &warming->workers;
	struct loader loader = { 0 };
	const char *problem, *remedy;
	int err, status = EXIT_FAILURE;

	if (!loader_has_privileges(&problem, &remedy) || !loader_has_btf(&problem, &remedy)) {
		log_error("%s; %s", problem, remedy);
		return EXIT_FAILURE;
	}
	err = loader_load(&loader, &(struct probe_config){ 0 });
	if (!err)
		err = sd_event_new(&workers->loop);
	if (err < 0) {
		log_error("cannot prepare the workers: %s", loader_failure(err));
	} else {
		workers->inspector_fd = loader_program_fd(&loader, "inspect_inode");
		/*
		 * A replay worker closes these two descriptors without using them, so any valid
		 * descriptor will do.
		 */
		workers->iterator_fd = workers->lock_fd = workers->inspector_fd;
		warming->replayer = (struct replayer){ .workers = workers,
						       .report = on_report,
						       .context = warming };
		status = warm_lists(warming, options);
	}
	workers_release(workers);
	sd_event_unref(workers->loop);
	loader_unload(&loader);
	return status;
}

static int load_and_warm(struct warming *warming, const struct options *options)
{
	struct catalog *catalog = &warming->history.catalog;
	const struct catalog_item *item;
	int store = -ENOENT;

	for (size_t i = 0; i < options->devices.count; i++)
		if (scope_add_device(&warming->scope, options->devices.values[i]))
			return EXIT_USAGE;
	if (options->history_dir)
		store = history_store_load(options->history_dir, false, catalog);
	if (store >= 0)
		close(store);
	else if (store != -ENOENT)
		return EXIT_FAILURE;
	table_for_each(&catalog->items, item)
		if (is_wanted(options, item->entry))
			return with_workers(warming, options);
	/*
	 * This is not a failure: a unit that waits for `warm` must also be able to start the first
	 * time, when nothing has been learned yet.
	 */
	log_info("nothing is remembered for %s", options->cgroups.values[0]);
	return EXIT_SUCCESS;
}

int warming_run(const struct options *options)
{
	static const struct history_actor actor = { .label_device = device_label };
	struct warming warming = { .state_dir = options->state_dir,
				   .deadline_ns = options->duration_ns ?
							  monotonic_ns() + options->duration_ns :
							  UINT64_MAX };
	struct policy *policy = NULL;
	int lock_fd = pause_file_announce_warming(options->state_dir);
	int status = namespaces_join_host() ? EXIT_FAILURE : policy_source_load(options, &policy);

	warming.decide = (struct decide_context){ .policy = policy,
						  .policy_generation = 1,
						  .host = &warming.host,
						  .memory.read = memory_levels_read };
	warming.history = (struct history){ .decide = &warming.decide, .actor = &actor };
	status = status ?: load_and_warm(&warming, options);
	history_release(&warming.history);
	decide_release(&warming.decide);
	host_release(&warming.host);
	policy_free(policy);
	if (lock_fd >= 0)
		close(lock_fd);
	return status;
}
