/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Events about reclaim and refaults. A refault is a read of a page that reclaim had evicted. A
 * limit_id identifies the memory cgroup whose limit caused the reclaim, and is 0 for the machine.
 */
#pragma once

#include "events.h"

enum memory_event_type {
	EVENT_RECLAIM = EVENT_FIRST_MEMORY,
	EVENT_REFAULT,
};

#define RECLAIM_CGROUP_V1 (1U << 0)
#define RECLAIM_HIGH (1U << 1) /* the limit is memory.high, and not memory.max */

/*
 * A thread has evicted file pages to stay within a cgroup's limit. Each thread sends at most one
 * between two ticks.
 */
struct reclaim_event {
	struct event head;
	__u64 file_id; /* the file that the thread read last */
	__u64 limit_id;
	__u64 limit_pages;
	__u32 flags;
	__u32 reserved;
	char names[]; /* the cgroup's path in the memory controller's hierarchy, as in file_event */
};

/*
 * Names the limit behind the file's next windows that have WINDOW_REFAULT. It is sent only when
 * that limit changes; before the first one, the limit_id is 0.
 */
struct refault_event {
	struct event head;
	__u64 file_id;
	__u64 limit_id;
};
