/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One observation, live or from a recording: events flow from their source through the features,
 * and snapshots come out. Every command that looks at the system is a loop around a session.
 */
#pragma once

#include <systemd/sd-event.h>

#include "session/options.h"
#include "track/snapshot.h"

struct probe;
struct scope;
struct session;
struct decide_context;

struct session_setup {
	const struct options *options; /* scope, --input, --duration and --accesses */
	struct decide_context *decide; /* for `run`; NULL to observe only */
	/* Called for each event before the features. Returning -errno fails the session. */
	int (*tap)(const struct event *event, void *context);
	/*
	 * Called for each readahead window once it is classified. Returning -errno fails the
	 * session.
	 */
	int (*window)(const struct snapshot_file *file, const struct container_names *names,
		      const struct window_row *row, void *context);
	/* Called once the probes are attached, before any event. Logs and returns -errno. */
	int (*prepare)(struct session *session, void *context);
	/*
	 * Called after the features stop, while the probes are still loaded. It is called even if
	 * prepare was not.
	 */
	void (*finish)(struct session *session, void *context);
	void *context;
};

/* Resolves --device, --pid and --cgroup. Logs what is wrong and returns -errno. */
int session_read_scope(const struct options *options, struct scope *scope);

/*
 * Attaches the probes and prints "pagepilot: ready", or opens the recording. Logs any failure and
 * returns the exit status.
 */
int session_open(const struct session_setup *setup, struct session **session);
/*
 * Stops the features, calls finish(), unloads the probes and frees @session. @session may be NULL.
 */
void session_free(struct session *session);

/*
 * Returns the event loop, to which the caller may add its own timers and descriptors. SIGINT,
 * SIGTERM and --duration end the loop, and so does sd_event_exit() with an exit status. SIGHUP does
 * too, except in `run` or under nohup.
 */
sd_event *session_loop(struct session *session);

/* NULL in a replay. */
struct probe *session_probe(struct session *session);

/* Tells the features that the context's policy has changed. */
void session_reload(struct session *session);

/*
 * Tells the features that the agent is paused. Returns the number of mappings whose window cannot
 * be restored, and sets *path to the path of one, which is valid until the next event.
 */
size_t session_pause(struct session *session, const char **path);

/* Ticks now, so that the controllers act on a new policy at once. Not for a replay. */
void session_tick(struct session *session);

/* Runs until the loop or the recording ends, and completes the counts. Returns the exit status. */
int session_run(struct session *session);

/*
 * Plays a recording until elapsed_ns after its start, for a caller that runs the loop itself.
 * Returns 1 while there is more, 0 at the end, or -errno after logging it.
 */
int session_play(struct session *session, uint64_t elapsed_ns);

/*
 * Returns a snapshot for snapshot_free(), or NULL if out of memory. It has no findings until the
 * caller passes it to findings_add().
 */
struct snapshot *session_snapshot(struct session *session, const struct snapshot_request *request);
