/* SPDX-License-Identifier: GPL-2.0-only */
/* Writes a catalog's changes to the store through a worker, since a full or slow disk may block. */
#pragma once

#include "act/worker/worker.h"
#include "history/catalog.h"

/* The worker answers each with 0 or -errno, as an int. */
struct store_request {
	uint64_t id;
	int store_fd; /* both in the agent */
	int entry_fd; /* -1 to remove the entry */
};

extern const struct worker_role store_role;

/* Starts as zeros, except for the first four members. */
struct history_writer {
	struct workers *workers;
	struct catalog *catalog;
	const char *path; /* for messages */
	int store_fd;
	struct worker *worker; /* NULL unless a request is outstanding */
	struct store_request request;
	uint64_t idle_ns; /* since when */
	int last_err;
};

/* Starts on the queued changes, unless it is busy or has just been. Logs failures. */
void history_writer_poll(struct history_writer *writer);

/* Writes the queued changes, blocking until @deadline_ns at most, and ends the worker. */
void history_writer_flush(struct history_writer *writer, uint64_t deadline_ns);
