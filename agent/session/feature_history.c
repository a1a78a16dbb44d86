/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The history feature learns which pages programs use, and replays them. It is active under
 * `pagepilot run`, if there is a history directory.
 */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/history_writer.h"
#include "act/replayer.h"
#include "decide/history/history.h"
#include "history/store.h"
#include "probe/device.h"
#include "probe/device_label.h"
#include "probe/history_source.h"
#include "probe/process.h"
#include "session/feature.h"
#include "session/history_store.h"
#include "util/file.h"
#include "util/log.h"

/*
 * Scanning occupies the event loop for SLICE_NS at a time. It then pauses for the time spent,
 * multiplied by ROUTINE_REST or URGENT_REST.
 */
#define SLICE_NS (2 * NS_PER_MS)
#define ROUTINE_REST 49
#define URGENT_REST 1
#define TIMER_ACCURACY_US 200
/* The longest that the last scans, and then the last writes, can delay the agent's exit. */
#define LAST_SCANS_NS (3 * NS_PER_S)
#define LAST_WRITES_NS (3 * NS_PER_S)
/* Without --device, how often to look for devices that nobody has read from yet. */
#define DEVICE_SEARCH_NS (5 * NS_PER_S)
/*
 * A device whose read_ahead_kb is at least this large is announced before its first read, even if
 * the history does not know it, since the value might have to be lowered beforehand.
 */
#define LARGE_READ_AHEAD_KB 4096

struct history_feature {
	const struct feature_env *env;
	bool enabled;
	struct history history;
	struct history_actor actor;
	struct run_querier querier;
	struct replayer replayer;
	struct history_writer writer;
	sd_event_source *scan_timer;
	sd_event_source *removals;
	sd_event_source *exit;
	enum scan_need scheduled;
	struct table searched_devices; /* by bdi and identity */
	uint64_t searched_ns;
};

static bool scan(void *context, const struct page_scan_request *request, struct page_scan *result)
{
	return run_querier_scan(&((struct history_feature *)context)->querier, request, result);
}

static void forget_run(void *context, uint64_t run_id)
{
	run_querier_forget(&((struct history_feature *)context)->querier, run_id);
}

static void forget_file(void *context, uint64_t record)
{
	run_querier_forget_file(&((struct history_feature *)context)->querier, record);
}

static bool is_alive(uint32_t pid)
{
	return pid && (!kill((pid_t)pid, 0) || errno == EPERM);
}

static void *start_replay(void *context, uint64_t run_id, const struct history_entry *entry,
			  const struct replay_order *order, uint32_t *worker, const char **cause)
{
	struct history_feature *feature = context;
	uint32_t thread = process_living_thread(order->pid);
	struct replay_job *job = replayer_start(
		&feature->replayer, run_id, entry,
		&(struct replay_target){ .order = *order, .thread = thread, .member = thread },
		cause);

	if (job)
		*worker = replayer_worker_pid(job);
	return job;
}

static void grant(void *job, const struct replay_grant *allowed)
{
	replayer_grant(job, allowed);
}

static void stop_replay(void *job)
{
	replayer_stop(job);
}

static void on_report(void *context, uint64_t run_id, const struct replay_report *report,
		      size_t stale_count)
{
	struct history *history = context;

	history_replay_progress(history, run_id, &report->progress, report->stale, stale_count);
	if (report->last)
		history_replay_ended(history, run_id, report->cause[0] ? report->cause : NULL);
}

static void schedule_scan(struct history_feature *feature, uint64_t spent_ns)
{
	enum scan_need need = history_scan_need(&feature->history);
	uint64_t rest_ns =
		MIN(spent_ns, 2 * SLICE_NS) * (need == SCAN_URGENT ? URGENT_REST : ROUTINE_REST);

	if (need <= feature->scheduled)
		return;
	feature->scheduled = need;
	sd_event_source_set_time(feature->scan_timer, (monotonic_ns() + rest_ns) / NS_PER_US);
	sd_event_source_set_enabled(feature->scan_timer, SD_EVENT_ONESHOT);
}

static void scan_until(struct history *history, uint64_t deadline_ns)
{
	while (history_scan_need(history) && monotonic_ns() < deadline_ns)
		history_scan_step(history);
}

static int on_scan_timer(sd_event_source *source UNUSED, uint64_t time_us UNUSED, void *context)
{
	struct history_feature *feature = context;
	uint64_t began_ns = monotonic_ns();

	scan_until(&feature->history, began_ns + SLICE_NS);
	feature->scheduled = SCAN_NONE;
	schedule_scan(feature, monotonic_ns() - began_ns);
	if (feature->writer.workers)
		history_writer_poll(&feature->writer);
	return 0;
}

static int on_removal(sd_event_source *source UNUSED, const struct inotify_event *event,
		      void *context)
{
	struct history_feature *feature = context;
	uint64_t id;

	if (event->len && store_parse_name(event->name, &id))
		history_forget(&feature->history, id);
	return 0;
}

/* Runs as the event loop ends, while the other features can still handle the last events. */
static int on_loop_exit(sd_event_source *source UNUSED, void *context)
{
	struct history_feature *feature = context;

	probe_drain(feature->env->probe);
	history_finish(&feature->history);
	if (!feature->writer.workers)
		return 0;
	scan_until(&feature->history, monotonic_ns() + LAST_SCANS_NS);
	history_writer_flush(&feature->writer, monotonic_ns() + LAST_WRITES_NS);
	return 0;
}

static int add_sources(struct history_feature *feature)
{
	sd_event *loop = feature->env->loop;
	int err = sd_event_add_time(loop, &feature->scan_timer, CLOCK_MONOTONIC, UINT64_MAX,
				    TIMER_ACCURACY_US, on_scan_timer, feature);

	if (err >= 0)
		err = sd_event_add_exit(loop, &feature->exit, on_loop_exit, feature);
	if (err >= 0)
		err = sd_event_add_inotify(loop, &feature->removals, feature->writer.path,
					   IN_DELETE, on_removal, feature);
	if (err < 0)
		log_warn("running without the history in %s: cannot watch it: %s",
			 feature->writer.path, strerror(-err));
	return MIN(err, 0);
}

/* A failure here does not stop the agent; the agent runs without history instead. */
static int start(void *state, const struct feature_env *env)
{
	const char *path = env->setup->options->history_dir;
	struct history_feature *feature = state;
	struct history *history = &feature->history;
	struct decide_context *decide = env->decide;

	feature->env = env;
	feature->writer.store_fd = -1;
	if (!decide || !env->probe || !path)
		return 0;
	feature->actor = (struct history_actor){ scan,	   forget_run,	 forget_file,
						 is_alive, device_label, start_replay,
						 grant,	   stop_replay,	 feature };
	*history = (struct history){ .decide = decide, .actor = &feature->actor };
	arc4random_buf(&history->next_id, sizeof(history->next_id));
	feature->replayer = (struct replayer){ .workers = decide->workers,
					       .report = on_report,
					       .context = history };
	/* A dry run has no workers, so it reads the history but never writes to it. */
	feature->writer = (struct history_writer){
		.workers = decide->workers,
		.catalog = &history->catalog,
		.path = path,
		.store_fd = history_store_load(path, decide->workers, &history->catalog),
	};
	if (feature->writer.store_fd < 0 || add_sources(feature) ||
	    probe_enable(env->probe, HISTORY_SOURCE, true)) {
		feature->exit = sd_event_source_disable_unref(feature->exit);
		return 0;
	}
	run_querier_init(&feature->querier, env->probe);
	feature->enabled = true;
	return 0;
}

/*
 * Announces a device if its read_ahead_kb might have to change before the first file is opened on
 * it: that is, if the value is large or the history knows the device.
 */
static void name_if_known(const char *bdi, void *context)
{
	struct history_feature *feature = context;
	char label[DEVICE_LABEL_BYTES];
	uint64_t identity, key, kb = 0;

	if (host_device(feature->env->host, bdi) || device_identify(bdi, &identity))
		return;
	key = table_key_pair(table_key_of(bdi), identity);
	if (table_find(&feature->searched_devices, key))
		return;
	if (table_count(&feature->searched_devices) >= EVENT_DEVICES_MAX)
		table_clear(&feature->searched_devices);
	table_add(&feature->searched_devices, key, sizeof(struct table_node));
	file_read_u64(&kb, "/sys/class/bdi/%s/read_ahead_kb", bdi);
	if (!device_label(bdi, label) &&
	    (kb >= LARGE_READ_AHEAD_KB || history_knows_device(&feature->history, label)))
		probe_name_device(feature->env->probe, bdi);
}

static void search_devices(struct history_feature *feature)
{
	if (feature->env->decide->scoped_to_devices ||
	    (feature->searched_ns && monotonic_ns() - feature->searched_ns < DEVICE_SEARCH_NS))
		return;
	feature->searched_ns = monotonic_ns();
	device_for_each(name_if_known, feature);
}

static void take_event(void *state, const struct event *event)
{
	struct history_feature *feature = state;

	if (!feature->enabled)
		return;
	if (event->type == EVENT_TICK)
		feature->history.wall_s = (uint64_t)time(NULL);
	history_event(&feature->history, event);
	/*
	 * Search for devices before the first tick, so that their read_ahead_kb values are in force
	 * by the time the agent reports that it is ready.
	 */
	if (event->type == EVENT_START)
		search_devices(feature);
	if (event->type == EVENT_TICK || event->type == EVENT_RUN_EXIT)
		schedule_scan(feature, 0);
}

static bool poll_kernel(void *state, bool last UNUSED)
{
	struct history_feature *feature = state;

	if (!feature->enabled)
		return false;
	search_devices(feature);
	if (feature->writer.workers)
		history_writer_poll(&feature->writer);
	return history_is_busy(&feature->history);
}

static size_t pause_replays(void *state, const char **path UNUSED)
{
	history_pause(&((struct history_feature *)state)->history);
	return 0;
}

static void reload(void *state)
{
	struct history_feature *feature = state;

	if (feature->enabled)
		history_follow_policy(&feature->history);
}

static void stop(void *state)
{
	struct history_feature *feature = state;

	sd_event_source_disable_unref(feature->scan_timer);
	sd_event_source_disable_unref(feature->removals);
	sd_event_source_disable_unref(feature->exit);
	worker_stop(feature->writer.worker);
	history_release(&feature->history);
	table_clear(&feature->searched_devices);
	if (feature->writer.store_fd >= 0)
		close(feature->writer.store_fd);
}

static const struct feature history = {
	.state_size = sizeof(struct history_feature),
	.start = start,
	.event = take_event,
	.poll = poll_kernel,
	.pause = pause_replays,
	.reload = reload,
	.stop = stop,
};
REGISTER(features, history);
