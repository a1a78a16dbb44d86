/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The daemon's control socket, in its state directory. A client sends one line of JSON,
 * {"version": 1, "max_files": N, "detail_file_id": N}, and reads a snapshot's JSON to the end. If
 * the line also has a "command" that the daemon knows, the answer is a struct pause_state instead.
 */
#pragma once

#include <systemd/sd-event.h>

#include "track/snapshot.h"

/* The most files in an answer. It bounds the daemon's memory, and how long its loop is blocked. */
#define CONTROL_FILES_MAX 1024

/* Makes a snapshot for the caller to free, or NULL without memory. */
typedef struct snapshot *snapshot_source_fn(const struct snapshot_request *request, void *context);

enum control_command {
	CONTROL_SNAPSHOT, /* no command, or one that this release does not know */
	CONTROL_PAUSE,
	CONTROL_PAUSE_PROGRESS, /* only asks how far a pause has got */
	CONTROL_RESUME,
};

#define PAUSE_TEXT_BYTES 1024

/* The answer to a command. */
struct pause_state {
	bool paused;
	bool changed; /* this command has paused or resumed the daemon */
	bool dry_run;
	bool stopping; /* workers have yet to exit, so the client should ask again */
	char left[PAUSE_TEXT_BYTES]; /* what is not undone or stopped; empty if nothing */
	char warning[PAUSE_TEXT_BYTES]; /* or empty */
};

/* Carries out @command, and fills in @state, which starts as zeros. */
typedef void control_command_fn(enum control_command command, struct pause_state *state,
				void *context);

struct control;

/*
 * Starts listening, and replaces a stale socket: the caller must hold the state directory's lock.
 * If @obey is NULL, every command is treated as unknown. Returns 0 or -errno.
 */
int control_open(sd_event *loop, const char *state_dir, snapshot_source_fn *source,
		 control_command_fn *obey, void *context, struct control **control);

/* Disconnects the clients, removes the socket and frees @control. */
void control_free(struct control *control);

/*
 * Asks the daemon, waiting a few seconds at most. Returns 0, -ESRCH if none runs there, -EACCES
 * for anyone but root, -ETIMEDOUT, or another -errno.
 */
int control_query(const char *state_dir, const struct snapshot_request *request,
		  struct snapshot **snapshot);

/*
 * Sends a command. Returns as control_query() does, or -EOPNOTSUPP if the daemon does not know the
 * command.
 */
int control_send(const char *state_dir, enum control_command command, struct pause_state *state);

/* Returns a message for an error from control_query() or control_send(). */
const char *control_error(int err);
