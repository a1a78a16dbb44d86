/* SPDX-License-Identifier: GPL-2.0-only */
/* Carries out prefetching: one worker for each file, in its reader's cgroup and without privilege.
 */
#pragma once

#include "act/pids_watch.h"
#include "act/worker/worker.h"
#include "decide/prefetch/prefetch.h"
#include "probe/read_query.h"

struct fetcher {
	struct prefetch_actor actor;
	struct prefetch *prefetch;
	struct workers *workers;
	const struct querier *querier;
	struct pids_watches pids_watches;
};

void fetcher_init(struct fetcher *fetcher, struct prefetch *prefetch, struct workers *workers,
		  const struct querier *querier);

#define FETCH_CGROUPS_BYTES 8192

/* The worker's first message; each later one is a prefetch_order. It answers only as it ends. */
struct fetch_target {
	uint64_t cookie;
	uint64_t inode_id;
	uint64_t ino;
	uint32_t pid;
	uint32_t flags; /* FILE_* */
	uint32_t thread; /* a living one of the reader, whose folder in /proc stands for it */
	char cgroups[FETCH_CGROUPS_BYTES]; /* that thread's, when the agent checked their limits */
};

/* Reads the present /proc/PID/task/TID/cgroup of the target's thread. Returns 0 or -errno. */
int fetch_read_cgroups(const struct fetch_target *target, char cgroups[FETCH_CGROUPS_BYTES]);

/* Its last message is a terminated string: the cause, or empty if there was no failure. */
#define FETCH_CAUSE_BYTES 160
#define FETCH_DISMISSED "dismissed" /* by a signal that asks it to end */

extern const struct worker_role fetch_role;
