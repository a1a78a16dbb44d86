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
	/* Sees each event before the features do. A negative errno ends the session as a failure.
	 */
	int (*tap)(const struct event *event, void *context);
	/* Sees each window once it has been named. Returns as tap does. */
	int (*window)(const struct snapshot_file *file, const struct window_row *row,
		      void *context);
	/* Once the probes are attached, before any event. It logs a failure and returns -errno. */
	int (*prepare)(struct session *session, void *context);
	/* After the features have stopped, while the probes are still loaded; even without prepare.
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
void session_free(struct session *session);

/*
 * For the caller's own timers and descriptors. SIGINT, SIGTERM and --duration end the loop, and so
 * does sd_event_exit() with an exit status. SIGHUP does too, unless it steers or is under nohup.
 */
sd_event *session_loop(struct session *session);

/* NULL in a replay. */
struct probe *session_probe(struct session *session);

/* Tells the features that the context's policy has changed. */
void session_reload(struct session *session);

/* Runs to the end, of the loop or of the recording, and settles the counts. Returns the status. */
int session_run(struct session *session);

/*
 * Plays a recording until elapsed_ns after its start, for a caller that runs the loop itself.
 * Returns 1 while there is more, 0 at the end, or -errno after logging it.
 */
int session_play(struct session *session, uint64_t elapsed_ns);

/* Without findings: findings_add() makes those. NULL without memory. */
struct snapshot *session_snapshot(struct session *session, const struct snapshot_request *request);
