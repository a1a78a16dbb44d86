/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Writing a recording, in constant memory. Each function returns 0 or -errno; after a failure the
 * file holds a recording that is cut short, and every later call fails in the same way.
 */
#pragma once

#include "events.h"
#include "util/base.h"

struct recorder;

/* Makes a recorder for recorder_free(). It writes nothing yet, and never closes @fd. */
int recorder_new(int fd, struct recorder **recorder);
void recorder_free(struct recorder *recorder);

/* Buffers the event, and writes a block when one is full. */
int recorder_add(struct recorder *recorder, const struct event *event);

/* Writes what is buffered, so that it survives SIGKILL. */
int recorder_flush(struct recorder *recorder);

/* Flushes, and marks the recording as complete. */
int recorder_finish(struct recorder *recorder);

uint64_t recorder_written_bytes(const struct recorder *recorder);
