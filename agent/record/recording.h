/* SPDX-License-Identifier: GPL-2.0-only */
/* Recordings: the event stream in a file. The format is in docs/recordings.md. */
#pragma once

#include "events.h"
#include "util/base.h"

#define RECORDING_ERROR_BYTES 256

struct recording;

/* Returns 0 and a reader for recording_close(), or -errno with a message in @error. */
int recording_open(const char *path, struct recording **recording,
		   char error[RECORDING_ERROR_BYTES]);
void recording_close(struct recording *recording);

/*
 * Returns 1 and sets @event, or 0 at the end, or -errno with a message in @error. The event is
 * aligned, has all of its head.size bytes, and is valid until the next call. The first event is
 * always a complete start_event.
 */
int recording_next(struct recording *recording, const struct event **event,
		   char error[RECORDING_ERROR_BYTES]);

/* Whether the file was cut short. Call this after recording_next() has returned 0. */
bool recording_was_cut(const struct recording *recording);
