/* SPDX-License-Identifier: GPL-2.0-only */
/* Starting a worker that joins a program's cgroups, and so counts against their pids.max. */
#pragma once

#include "act/pids_watch.h"
#include "act/worker/worker.h"

struct watched_worker_setup {
	const struct worker_role *role;
	uint32_t thread; /* a living thread in the cgroups that the worker will join */
	worker_reply_fn *reply;
	void (*near_limit)(void *context); /* as in struct pids_client */
	void *context; /* for both functions */
	const void *message; /* the worker's first message */
	size_t message_bytes;
};

/*
 * Adds @client to the watch on the thread's cgroups, starts *worker and sends it its message.
 * Returns 0, or -errno with no watch and no worker left.
 */
int watched_worker_start(struct workers *workers, const struct watched_worker_setup *setup,
			 struct pids_client *client, struct worker **worker);

/* Whether @err means that the program has ended. */
bool watched_worker_program_is_gone(int err);

/* Returns a static string that describes @err, or @gone if the program has ended. */
const char *watched_worker_error(int err, const char *gone);
