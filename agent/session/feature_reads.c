/* SPDX-License-Identifier: GPL-2.0-only */
/* The reads feature. It always tracks reads, and under `run` also tunes windows and prefetches. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "act/fetcher.h"
#include "act/tuner.h"
#include "decide/prefetch/prefetch.h"
#include "decide/prefetch/scattered.h"
#include "probe/device.h"
#include "probe/open_files.h"
#include "session/feature.h"
#include "session/file_explanation.h"
#include "session/read_check.h"
#include "session/read_polling.h"
#include "track/refaults.h"
#include "track/starts.h"
#include "track/waits.h"
#include "track/walks.h"
#include "util/log.h"

/*
 * The daemon runs indefinitely, so it shows a file as thrashing only for this long after the file
 * last thrashed.
 */
#define DAEMON_RECENT_NS (60 * NS_PER_S)
#define POLL_ACCURACY_US 100

struct reads_feature {
	const struct feature_env *env;
	struct reads reads;
	struct waits waits;
	struct walks walks;
	struct refaults refaults;
	struct starts starts;
	struct read_polling polling;
	struct read_check check;
	struct tuning tuning;
	struct tuner tuner;
	struct prefetch prefetch;
	struct scattered scattered;
	struct fetcher fetcher;
	sd_event_source *poll_timer;
	/* The policy generation for which devices with a fixed size were last announced. */
	uint64_t named_generation;
	uint64_t poll_ns; /* 0 while the timer is off */
};

static uint64_t recent_ns(const struct reads_feature *feature)
{
	return feature->env->decide ? DAEMON_RECENT_NS : UINT64_MAX;
}

static void schedule_poll(struct reads_feature *feature)
{
	uint64_t next_ns = prefetch_next_poll_ns(&feature->prefetch);
	uint64_t scattered_ns = scattered_next_poll_ns(&feature->scattered);

	if (!next_ns || (scattered_ns && scattered_ns < next_ns))
		next_ns = scattered_ns;
	if (!next_ns || (feature->poll_ns && feature->poll_ns <= next_ns))
		return;
	feature->poll_ns = next_ns;
	sd_event_source_set_time(feature->poll_timer, next_ns / NS_PER_US + 1);
	sd_event_source_set_enabled(feature->poll_timer, SD_EVENT_ONESHOT);
}

static int on_poll_timer(sd_event_source *source UNUSED, uint64_t time_us UNUSED, void *context)
{
	struct reads_feature *feature = context;

	prefetch_poll(&feature->prefetch, monotonic_ns());
	scattered_poll(&feature->scattered, monotonic_ns());
	probe_drain(feature->env->probe);
	feature->poll_ns = 0;
	schedule_poll(feature);
	return 0;
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row)
{
	struct reads_feature *feature = context;
	const struct session_setup *setup = feature->env->setup;
	struct snapshot_file described;

	if (feature->env->decide) {
		budget_window(feature->env->decide, file, window);
		tuning_window(&feature->tuning, file, window, step);
		if (!prefetch_window(&feature->prefetch, file, window, step))
			scattered_window(&feature->scattered, file, window, step);
		savings_window(feature->env->decide, file, window, tuning_base_pages(file));
		if (step->stream)
			schedule_poll(feature);
	}
	if (!setup->window || !row->size_bytes)
		return;
	reads_describe(&feature->reads, file, recent_ns(feature), &described);
	if (setup->window(&described, host_cgroup_names(file->cgroup), row, setup->context) < 0)
		session_end(feature->env->session, EXIT_FAILURE);
}

static void on_forgotten(void *context, uint64_t file_id, struct read_file *file)
{
	struct reads_feature *feature = context;

	if (file && feature->env->decide)
		savings_forget(feature->env->decide, file);
	if (file)
		tuning_forget(&feature->tuning, file);
	if (!feature->env->probe)
		return;
	querier_forget_file(&feature->polling.querier, file_id);
	if (file && file->inode->files == 1)
		querier_forget_inode(&feature->polling.querier, file->inode->node.key);
}

static void on_device_forgotten(void *context, const struct host_device *device)
{
	struct reads_feature *feature = context;

	tuning_forget_device(&feature->tuning, device);
}

static int start(void *state, const struct feature_env *env)
{
	struct reads_feature *feature = state;
	struct decide_context *decide = env->decide;
	int err;

	feature->env = env;
	reads_init(
		&feature->reads, env->host,
		&(struct read_listener){ on_window, on_forgotten, on_device_forgotten, feature });
	feature->polling.reads = &feature->reads;
	feature->tuning = (struct tuning){ .decide = decide, .reads = &feature->reads };
	feature->prefetch = (struct prefetch){ .decide = decide, .reads = &feature->reads };
	scattered_init(&feature->scattered, decide, &feature->reads,
		       decide && decide->journal ? &feature->fetcher.actor : NULL);
	feature->waits.reads = feature->walks.reads = &feature->reads;
	feature->walks.recent_ns = recent_ns(feature);
	feature->refaults =
		(struct refaults){ .reads = &feature->reads, .recent_ns = recent_ns(feature) };
	feature->starts =
		(struct starts){ .reads = &feature->reads, .recent_ns = recent_ns(feature) };
	if (env->probe) {
		querier_init(&feature->polling.querier, env->probe);
		read_check_start(&feature->check, env->probe, &feature->reads);
	}
	if (!decide || !decide->journal)
		return 0;
	tuner_init(&feature->tuner, &feature->tuning, decide->journal, decide->workers);
	fetcher_init(&feature->fetcher, env->host, decide->workers, &feature->polling.querier);
	feature->tuning.actor = &feature->tuner.actor;
	feature->prefetch.actor = &feature->fetcher.actor;
	err = sd_event_add_time(env->loop, &feature->poll_timer, CLOCK_MONOTONIC, UINT64_MAX,
				POLL_ACCURACY_US, on_poll_timer, feature);
	if (err < 0)
		log_error("cannot make a timer: %s", strerror(-err));
	return MIN(err, 0);
}

static void take_event(void *state, const struct event *event)
{
	struct reads_feature *feature = state;

	reads_event(&feature->reads, event);
	if (event->type == EVENT_TICK)
		read_check_tick(&feature->check);
	waits_event(&feature->waits, event);
	walks_event(&feature->walks, event);
	refaults_event(&feature->refaults, event);
	starts_event(&feature->starts, event);
	if (!feature->env->decide)
		return;
	budget_event(feature->env->decide, &feature->reads, event);
	tuning_event(&feature->tuning, event);
	prefetch_event(&feature->prefetch, event);
	scattered_event(&feature->scattered, event);
	savings_event(feature->env->decide, &feature->reads, event);
}

/*
 * If the policy gives this device a fixed readahead size of its own, announces the device without
 * waiting for a read, since the first file opened there must already get that size.
 */
static void name_if_fixed(const char *bdi, void *context)
{
	const struct feature_env *env = context;
	struct policy_values general, own;

	policy_lookup(env->decide->policy, &(struct policy_subject){ 0 }, &general);
	policy_lookup(env->decide->policy, &(struct policy_subject){ .bdi = bdi }, &own);
	if (own.readahead == TUNING_FIXED &&
	    (general.readahead != TUNING_FIXED || general.readahead_bytes != own.readahead_bytes))
		probe_name_device(env->probe, bdi);
}

static bool poll_kernel(void *state, bool last)
{
	struct reads_feature *feature = state;
	const struct decide_context *decide = feature->env->decide;

	if (decide && !decide->scoped_to_devices &&
	    feature->named_generation != decide->policy_generation) {
		feature->named_generation = decide->policy_generation;
		device_for_each(name_if_fixed, (void *)feature->env);
	}
	if (last)
		read_check_hasten(&feature->check);
	return read_polling_run(&feature->polling, last) || tuning_is_busy(&feature->tuning) ||
	       table_count(&feature->scattered.jobs);
}

static int add_to_snapshot(void *state, const struct snapshot_request *request,
			   struct snapshot *snapshot)
{
	struct reads_feature *feature = state;
	int err;

	snapshot->deferred_windows = feature->tuning.deferred_files;
	snapshot->deferred_prefetches += feature->prefetch.waitlist.arrivals;
	if (refaults_snapshot(&feature->refaults, snapshot) ||
	    starts_snapshot(&feature->starts, snapshot))
		return -ENOMEM;
	err = reads_snapshot(&feature->reads, request, recent_ns(feature), snapshot) ?:
		      walks_snapshot(&feature->walks, request, snapshot)	     ?:
		      waits_snapshot(&feature->waits, request, snapshot);
	if (err || !feature->env->decide)
		return err;
	return file_explanations_add(&feature->tuning, &feature->prefetch, &feature->scattered,
				     snapshot);
}

static bool is_changed_mapping(const struct read_file *file)
{
	return tuning_has_changed(file) &&
	       (file->state.flags & (WINDOW_MAPPED | FILE_CLOSED | FILE_HINT_RANDOM)) ==
		       WINDOW_MAPPED;
}

static void drop_cookie(const struct open_file *open, void *cookies)
{
	struct table_node *found = table_find(cookies, open->cookie);

	if (found)
		table_delete(cookies, found);
}

/* Fills @cookies with the changed mappings for which no process has a descriptor. */
static void find_unreachable(struct reads_feature *feature, struct table *cookies)
{
	const struct querier *querier = &feature->polling.querier;
	struct read_file *file;

	/* The tracker may not know yet that a file has been unmapped. */
	table_for_each(&feature->reads.files, file)
		if (is_changed_mapping(file))
			querier_ask(querier, &(struct read_query){ .kind = QUERY_FILE,
								   .id = file->node.key });
	probe_drain(feature->env->probe);
	table_for_each(&feature->reads.files, file)
		if (is_changed_mapping(file) && !table_find(cookies, file->cookie))
			table_add(cookies, file->cookie, sizeof(struct table_node));
	if (table_count(cookies))
		open_files_for_each(querier->iterator_fd, 0, drop_cookie, cookies);
}

static size_t pause_tuning(void *state, const char **path)
{
	struct reads_feature *feature = state;
	struct table unreachable = { 0 };
	size_t count;

	tuner_release(&feature->tuner);
	find_unreachable(feature, &unreachable);
	tuning_pause(&feature->tuning, &unreachable, path);
	count = table_count(&unreachable);
	table_clear(&unreachable);
	return count;
}

static void stop(void *state)
{
	struct reads_feature *feature = state;

	sd_event_source_disable_unref(feature->poll_timer);
	prefetch_release(&feature->prefetch);
	scattered_release(&feature->scattered);
	tuner_release(&feature->tuner);
	tuning_release(&feature->tuning);
	read_check_release(&feature->check);
	walks_release(&feature->walks);
	waits_release(&feature->waits);
	refaults_release(&feature->refaults);
	starts_release(&feature->starts);
	reads_release(&feature->reads);
}

static const struct feature reads = {
	.state_size = sizeof(struct reads_feature),
	.start = start,
	.event = take_event,
	.poll = poll_kernel,
	.snapshot = add_to_snapshot,
	.pause = pause_tuning,
	.stop = stop,
};
REGISTER(features, reads);
