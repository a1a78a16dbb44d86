/* SPDX-License-Identifier: GPL-2.0-only */
/* The instructions that a replay worker gets, and the progress that it reports. */
#pragma once

#include "history/plan.h"

#define REPLAY_DEVICES_MAX 16

/* A grant limits how much a replay reads, and how fast. Each grant replaces the previous one. */
struct replay_grant {
	uint64_t total_bytes; /* the most that the replay reads, counted from its beginning */
	uint64_t in_flight_bytes; /* the most in flight at once; one request is always allowed */
};

struct replay_order {
	uint32_t pid; /* the worker adopts this process's root directory and credentials */
	/*
	 * The policy chose the files by their paths below the root in root_key. If this is set, the
	 * replay fails when the process has any other root.
	 */
	bool checks_root;
	uint64_t root_key; /* the table_key_of() of its path */
	uint32_t devices_count;
	uint64_t devices[REPLAY_DEVICES_MAX]; /* files on any other device are left out */
	char bdis[REPLAY_DEVICES_MAX][EVENT_BDI_BYTES]; /* the present names of those devices */
	struct plan_limits limits;
	uint64_t request_bytes; /* a smaller request counts as this size against in_flight_bytes */
	struct replay_grant grant;
};

struct replay_progress {
	uint64_t planned_bytes;
	uint64_t ordered_bytes; /* what the worker has asked the kernel to read */
	uint64_t cached_bytes; /* the part of ordered_bytes whose reads have ended */
	uint64_t fetched_bytes; /* read from a disk, as opposed to found in the cache */
	uint64_t elapsed_ns;
	uint32_t stale_files; /* changed, replaced or missing */
	bool cut; /* there was not enough memory for the whole list */
};
