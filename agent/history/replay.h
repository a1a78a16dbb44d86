/* SPDX-License-Identifier: GPL-2.0-only */
/* What a replay is told, and what it tells. */
#pragma once

#include "history/plan.h"

#define REPLAY_DEVICES_MAX 16

/* How far and how fast a replay may go. Each one replaces the last. */
struct replay_grant {
	uint64_t total_bytes; /* since it began */
	uint64_t in_flight_bytes; /* one request is always allowed */
};

struct replay_order {
	uint32_t pid; /* whose root, credentials and cgroups the worker takes */
	uint32_t devices_count;
	uint64_t devices[REPLAY_DEVICES_MAX]; /* files on any other are left out */
	char bdis[REPLAY_DEVICES_MAX][EVENT_BDI_BYTES]; /* the present names of those devices */
	struct plan_limits limits;
	uint64_t request_bytes; /* the least that a request counts for in in_flight_bytes */
	struct replay_grant grant;
};

struct replay_progress {
	uint64_t planned_bytes;
	uint64_t ordered_bytes; /* asked of the kernel */
	uint64_t cached_bytes; /* of those, arrived */
	uint64_t fetched_bytes; /* read from a disk, as opposed to found in the cache */
	uint64_t elapsed_ns;
	uint32_t stale_files; /* changed, replaced or missing */
	bool cut; /* memory did not hold the whole list */
};
