/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Writes a catalog's changes to the store. A worker does the writing, since a write to a full or
 * slow disk can block.
 */
#pragma once

#include "act/worker/worker.h"
#include "history/catalog.h"

/* The worker answers each request with an int: 0 or -errno. */
struct store_request {
	uint64_t id;
	int store_fd; /* this and entry_fd are descriptor numbers in the agent, not in the worker */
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
	uint64_t idle_ns; /* when the latest worker was started or stopped */
	int last_err;
};

/*
 * Starts writing the queued changes, unless a write is under way or has only just ended. Logs
 * failures.
 */
void history_writer_poll(struct history_writer *writer);

/* Writes the queued changes, blocking until @deadline_ns at most, and ends the worker. */
void history_writer_flush(struct history_writer *writer, uint64_t deadline_ns);
