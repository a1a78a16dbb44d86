/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/top_source.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "probe/cgroup.h"
#include "probe/namespaces.h"
#include "probe/scope.h"
#include "util/log.h"
#include "util/path.h"
#include "util/text.h"

struct top_source {
	const struct options *options;
	enum top_origin origin;
	struct session *session; /* NULL if the snapshots come from the daemon */
	uint64_t played_ns;
	int playing; /* as session_play() last returned */
	sd_event *daemon_loop;
	struct scope scope; /* filters the daemon's answers, which hold all that it sees */
	char cgroups[OPTION_LIST_MAX][PATH_MAX]; /* the paths of the cgroups in scope */
};

static bool device_in_scope(const struct top_source *source, const char *bdi)
{
	for (size_t i = 0; i < source->scope.bdis_count; i++)
		if (!strcmp(source->scope.bdis[i].name, bdi))
			return true;
	return !source->scope.bdis_count || !bdi[0];
}

static bool cgroup_in_scope(const struct top_source *source, const char *path)
{
	for (size_t i = 0; i < source->scope.cgroups_count; i++) {
		const char *top = source->cgroups[i];
		size_t length = top[1] ? strlen(top) : 0;

		if (path_is_within(path, top, length))
			return true;
	}
	return !source->scope.cgroups_count;
}

static bool process_in_scope(const struct top_source *source, uint32_t pid, const char *cgroup)
{
	for (size_t i = 0; i < source->scope.pids_count; i++)
		if (source->scope.pids[i] == pid)
			return true;
	if (source->options->cgroups.count)
		return cgroup_in_scope(source, cgroup);
	return !source->scope.pids_count;
}

/* Moves the rows that fail @test to the snapshot `dropped`, so that snapshot_free() frees them. */
#define KEEP_IF(list, test)                                                                \
	do {                                                                               \
		size_t kept = 0;                                                           \
		for (size_t i = 0; i < snapshot->list##_count; i++) {                      \
			typeof(*snapshot->list) row = snapshot->list[i];                   \
			typeof(&row) out = (test) ? NULL : snapshot_append(dropped, list); \
			*(out ? out : &snapshot->list[kept++]) = row;                      \
		}                                                                          \
		snapshot->list##_count = kept;                                             \
	} while (0)

static void filter_to_scope(const struct top_source *source, struct snapshot *snapshot)
{
	struct snapshot *dropped = calloc(1, sizeof(*dropped));

	if (!dropped)
		return;
	KEEP_IF(files,
		device_in_scope(source, row.bdi) && process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(writers,
		device_in_scope(source, row.bdi) && process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(processes,
		device_in_scope(source, row.bdi) && process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(process_groups,
		device_in_scope(source, row.bdi) && process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(walks,
		device_in_scope(source, row.bdi) && process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(swappers, process_in_scope(source, row.pid, row.cgroup));
	KEEP_IF(cgroups, cgroup_in_scope(source, row.path));
	KEEP_IF(devices, device_in_scope(source, row.bdi));
	KEEP_IF(actions, device_in_scope(source, row.bdi));
	snapshot_free(dropped);
}

static int resolve_cgroup_paths(struct top_source *source)
{
	int root_fd, err = 0;

	if (!source->scope.cgroups_count)
		return 0;
	root_fd = cgroup_open_root();
	for (size_t i = 0; i < source->scope.cgroups_count && !err; i++)
		err = root_fd < 0 ? root_fd :
				    cgroup_path_of(root_fd, source->scope.cgroup_ids[i],
						   source->cgroups[i]);
	if (root_fd >= 0)
		close(root_fd);
	if (err)
		log_error("cannot find the path of a --cgroup: %s", strerror(-err));
	return err;
}

static int open_daemon(struct top_source *source)
{
	static const int exit_signals[] = { SIGINT, SIGTERM, SIGHUP };
	uint64_t duration_ns = source->options->duration_ns;
	int err;

	source->origin = ORIGIN_DAEMON;
	/*
	 * The daemon's rows have the host's pids and cgroup paths, so the scope must use them too.
	 */
	if ((source->options->given & (OPT_PID | OPT_CGROUP)) && namespaces_join_host())
		return EXIT_FAILURE;
	if (session_read_scope(source->options, &source->scope) || resolve_cgroup_paths(source))
		return EXIT_USAGE;
	/* A source without a handler ends the loop. */
	err = sd_event_new(&source->daemon_loop);
	for (size_t i = 0; i < ARRAY_SIZE(exit_signals) && err >= 0; i++)
		err = sd_event_add_signal(source->daemon_loop, NULL,
					  exit_signals[i] | SD_EVENT_SIGNAL_PROCMASK, NULL, NULL);
	if (err >= 0 && duration_ns)
		err = sd_event_add_time_relative(source->daemon_loop, NULL, CLOCK_MONOTONIC,
						 duration_ns / NS_PER_US, 1, NULL, NULL);
	if (err < 0)
		log_error("cannot make an event loop: %s", strerror(-err));
	return err < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static bool daemon_answers(const struct options *options)
{
	struct snapshot *snapshot = NULL;
	int err = control_query(options->state_dir, &(struct snapshot_request){ 0 }, &snapshot);

	snapshot_free(snapshot);
	if (err && err != -ESRCH)
		log_warn("cannot ask the daemon, so top observes by itself: %s",
			 control_error(err));
	return !err;
}

int top_source_open(const struct options *options, struct top_source **opened)
{
	struct top_source *source = calloc(1, sizeof(*source));
	int status;

	if (!source) {
		log_error("out of memory");
		return EXIT_FAILURE;
	}
	source->options = options;
	source->origin = options->input ? ORIGIN_RECORDING : ORIGIN_OWN;
	source->playing = 1;
	if (!options->input && daemon_answers(options))
		status = open_daemon(source);
	else
		status = session_open(&(struct session_setup){ .options = options },
				      &source->session);
	if (status)
		top_source_free(source);
	else
		*opened = source;
	return status;
}

void top_source_free(struct top_source *source)
{
	session_free(source->session);
	sd_event_unref(source->daemon_loop);
	free(source);
}

enum top_origin top_source_origin(const struct top_source *source)
{
	return source->origin;
}

sd_event *top_source_loop(struct top_source *source)
{
	return source->session ? session_loop(source->session) : source->daemon_loop;
}

int top_source_run(struct top_source *source)
{
	int status;

	if (source->origin == ORIGIN_OWN)
		return session_run(source->session);
	status = sd_event_loop(top_source_loop(source));
	if (status < 0)
		log_error("the event loop failed: %s", strerror(-status));
	return status < 0 || source->playing < 0 ? EXIT_FAILURE : status;
}

static void play(struct top_source *source, uint64_t step_ns, struct top *top)
{
	uint64_t limit_ns = source->options->duration_ns ?: UINT64_MAX;

	if (source->playing <= 0)
		return;
	source->played_ns += MIN(step_ns, minus(limit_ns, source->played_ns));
	source->playing = session_play(source->session, source->played_ns);
	if (source->playing > 0 && source->played_ns >= limit_ns)
		source->playing = 0;
	if (source->playing <= 0)
		text_copy(top->notice, sizeof(top->notice),
			  source->playing ? "The recording cannot be read beyond this point." :
					    "Playback has ended.");
}

int top_source_fetch(struct top_source *source, uint64_t step_ns, struct top *top)
{
	struct snapshot_request request = { CONTROL_FILES_MAX, top->open_file_id };
	struct snapshot *snapshot = NULL;
	int err;

	if (source->origin == ORIGIN_RECORDING)
		play(source, step_ns, top);
	else
		top->notice[0] = '\0';
	if (source->session) {
		snapshot = session_snapshot(source->session, &request);
		err = snapshot ? 0 : -ENOMEM;
	} else {
		err = control_query(source->options->state_dir, &request, &snapshot);
	}
	if (err) {
		snprintf(top->notice, sizeof(top->notice), "Not updated: %s.",
			 source->session ? strerror(-err) : control_error(err));
		return err;
	}
	if (!source->session)
		filter_to_scope(source, snapshot);
	/*
	 * Skip over a gap in the recording, left by a stopped recorder or by damage, so that it
	 * takes only one frame.
	 */
	if (step_ns)
		source->played_ns =
			MAX(source->played_ns, minus(snapshot->elapsed_ns, step_ns / 2));
	top_show(top, snapshot);
	return source->playing;
}
