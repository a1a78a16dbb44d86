/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The daemon's control socket, in its state directory. A client sends one line of JSON,
 * {"version": 1, "max_files": N, "detail_file_id": N}, and reads a snapshot's JSON to the end.
 */
#pragma once

#include <systemd/sd-event.h>

#include "track/snapshot.h"

/* An answer is built on the daemon's loop, in its memory: no request gets more files than this. */
#define CONTROL_FILES_MAX 1024

/* Makes a snapshot for the caller to free, or NULL without memory. */
typedef struct snapshot *snapshot_source_fn(const struct snapshot_request *request, void *context);

struct control;

/* The caller holds the state directory's lock, so a socket found there is dead. 0 or -errno. */
int control_open(sd_event *loop, const char *state_dir, snapshot_source_fn *source, void *context,
		 struct control **control);

/* Removes the socket too. */
void control_free(struct control *control);

/*
 * Asks the daemon, waiting a few seconds at most. Returns 0, -ESRCH if none runs there, -EACCES
 * for anyone but root, -ETIMEDOUT, or another -errno.
 */
int control_query(const char *state_dir, const struct snapshot_request *request,
		  struct snapshot **snapshot);

/* Such an error as the cause in a message. */
const char *control_error(int err);
