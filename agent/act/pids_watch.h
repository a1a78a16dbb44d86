/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A worker in a cgroup counts against pids.max there and in every ancestor. This watches those
 * limits, so that the worker can be gone long before the program needs its slot. It runs in the
 * agent, since a worker can be frozen, throttled or waiting for a disk just when it should leave.
 */
#pragma once

#include <sys/queue.h>
#include <systemd/sd-event.h>

#include "act/worker/cgroup_join.h"

#define PIDS_NEAR_LIMIT "the reader's cgroup, or one above it, is close to its pids.max"

struct pids_watch;

/* The watches of all workers, of every role. Initialize this to all zeros. */
struct pids_watches {
	LIST_HEAD(, pids_watch) list;
	bool inotify_held;
};

/* There is one client for each worker. Clients in the same cgroup share a watch. */
struct pids_client {
	/* Called near pids.max. The client has left the watch, so this function can free it. */
	void (*near_limit)(void *context);
	void *context;
	unsigned int threads; /* the most that the worker creates, besides its first */
	struct pids_watch *watch;
	LIST_ENTRY(pids_client) list;
};

/*
 * Starts watching @folder and its ancestors for @client, whose first three fields must be set.
 * Returns 0, -EDQUOT if those cgroups have too few free slots for another worker, or another
 * -errno.
 */
int pids_watch_add(struct pids_watches *watches, sd_event *loop, const struct cgroup_folder *folder,
		   struct pids_client *client);

/* Removes @client, if it was added. Frees the watch if this was its last client. */
void pids_watch_remove(struct pids_client *client);
