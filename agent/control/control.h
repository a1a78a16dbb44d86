/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The daemon's control socket, in its state directory. A client sends one line of JSON,
 * {"version": 1, "max_files": N, "detail_file_id": N}, and reads a snapshot's JSON to the end.
 */
#pragma once

#include <systemd/sd-event.h>

#include "track/snapshot.h"

/* The most files in an answer. It bounds the daemon's memory, and how long its loop is blocked. */
#define CONTROL_FILES_MAX 1024

/* Makes a snapshot for the caller to free, or NULL without memory. */
typedef struct snapshot *snapshot_source_fn(const struct snapshot_request *request, void *context);

struct control;

/*
 * Starts listening, and replaces a stale socket: the caller must hold the state directory's lock.
 * Returns 0 or -errno.
 */
int control_open(sd_event *loop, const char *state_dir, snapshot_source_fn *source, void *context,
		 struct control **control);

/* Disconnects the clients, removes the socket and frees @control. */
void control_free(struct control *control);

/*
 * Asks the daemon, waiting a few seconds at most. Returns 0, -ESRCH if none runs there, -EACCES
 * for anyone but root, -ETIMEDOUT, or another -errno.
 */
int control_query(const char *state_dir, const struct snapshot_request *request,
		  struct snapshot **snapshot);

/* Returns a message for an error from control_query(). */
const char *control_error(int err);
