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
 * Returns 1 and an aligned event, valid until the next call, whose head.size bytes are all there;
 * 0 at the end; or -errno with error filled. The first event is a whole start_event.
 */
int recording_next(struct recording *recording, const struct event **event,
		   char error[RECORDING_ERROR_BYTES]);

/* After the end: whether the file was cut short. */
bool recording_was_cut(const struct recording *recording);
