/* SPDX-License-Identifier: GPL-2.0-only */
/* Carries out prefetching: one worker for each file, in its reader's cgroup and without privilege.
 */
#pragma once

#include "act/worker.h"
#include "decide/prefetch.h"
#include "probe/visitor.h"

struct fetcher {
	struct prefetch_actor actor;
	struct prefetch *prefetch;
	struct workers *workers;
	const struct visitor *visitor;
};

void fetcher_init(struct fetcher *fetcher, struct prefetch *prefetch, struct workers *workers,
		  const struct visitor *visitor);

/* The worker's first message; each later one is a prefetch_order. It answers only as it ends. */
struct fetch_target {
	uint64_t cookie;
	uint64_t inode_id;
	uint64_t ino;
	uint32_t pid;
	uint32_t flags; /* FILE_* */
};

/* Its last message is a terminated string: the cause, or empty if there was no failure. */
#define FETCH_CAUSE_BYTES 160
#define FETCH_DISMISSED "dismissed" /* by a signal that asks it to end */

extern const struct worker_role fetch_role;
