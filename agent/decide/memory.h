/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Decides how much may be read into the page cache speculatively. This amount, the room, is memory
 * that is free or holds cache that nobody has used lately. It must be available under every cgroup
 * limit that applies to the reader, and on the machine as a whole.
 */
#pragma once

#include "util/table.h"

#define MEMORY_LEVELS_MAX 8

/* A memory cgroup with a limit, or the machine. */
struct memory_level {
	uint64_t id; /* the cgroup's inode number; 0 for the machine */
	uint64_t limit_bytes;
	uint64_t free_bytes;
	uint64_t active_file_bytes;
	uint64_t inactive_file_bytes;
	/*
	 * mapped, dirty or under writeback; may include shmem, which the counters do not separate
	 */
	uint64_t busy_file_bytes;
	uint64_t refaults; /* a running count of refaulted file pages */
	uint64_t swap_bytes; /* rises when anything is swapped out */
};

/*
 * The levels that limit one process: first the machine, then the cgroups from the process's own
 * towards the root.
 */
struct memory_reading {
	uint64_t cgroup_id; /* of the process's own memory cgroup; 0 if it has none */
	uint64_t own_refaults; /* of that cgroup */
	/* MGLRU is on, so the inactive list can hold pages that are read all the time */
	bool multigen_lru;
	size_t count;
	struct memory_level levels[MEMORY_LEVELS_MAX];
};

/* Set @read, and zero the rest. */
struct memory_guard {
	/*
	 * Fills in @reading for @pid, and returns 0 or -errno. If this pointer is NULL,
	 * memory_room_bytes() always returns 0.
	 */
	int (*read)(uint32_t pid, struct memory_reading *reading);
	struct table processes;
	struct table cgroups;
	struct table levels;
};

struct decide_context;

/*
 * The bytes that may now be read in for @pid; 0 if it has exited. Under a limit where pages are
 * being refaulted, deactivated or swapped out, only free memory counts. Cheap to call often.
 */
uint64_t memory_room_bytes(struct decide_context *decide, uint32_t pid);

/*
 * Deducts @bytes from @pid's room. Call it for reads that were requested after memory_room_bytes()
 * allowed them.
 */
void memory_note_taken(struct decide_context *decide, uint32_t pid, uint64_t bytes);

void memory_guard_release(struct memory_guard *guard);
