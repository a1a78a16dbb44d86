/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Carries out prefetching, through one unprivileged worker in each reader's cgroup. A cgroup that
 * reads from several disks, or at several I/O priorities, has a worker for each disk and priority,
 * so that a disk that hangs holds up no other.
 */
#pragma once

#include "act/worker/worker.h"
#include "decide/prefetch/actor.h"
#include "probe/read_query.h"

struct fetch_worker;

struct fetcher {
	struct prefetch_actor actor;
	const struct host *host;
	struct workers *workers;
	const struct querier *querier;
	LIST_HEAD(, fetch_worker) list;
	uint64_t last_id;
};

/* Nothing is left to free once every handle has been closed. */
void fetcher_init(struct fetcher *fetcher, const struct host *host, struct workers *workers,
		  const struct querier *querier);
