/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * How much may be read into the page cache on speculation: memory that is free, or that holds
 * cache which nobody has used lately, under every limit above the reader and on the machine.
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
	uint64_t busy_file_bytes; /* mapped, dirty or under writeback; shmem cannot be told apart */
	uint64_t refaults; /* a running count of file pages */
	uint64_t swap_bytes; /* rises when anything is swapped out */
};

/* The levels above one process: the machine, then cgroups from the process's upwards. */
struct memory_reading {
	uint64_t cgroup_id; /* of the process's own memory cgroup; 0 if it has none */
	uint64_t own_refaults; /* of that cgroup */
	bool multigen_lru; /* the inactive list can then hold pages that are read all the time */
	size_t count;
	struct memory_level levels[MEMORY_LEVELS_MAX];
};

/* Starts as zeros, except for read. */
struct memory_guard {
	/* Returns 0 or -errno. If it is NULL, there is never any room. */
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

/* Counts bytes that have been ordered for @pid, after memory_room_bytes() allowed them. */
void memory_note_taken(struct decide_context *decide, uint32_t pid, uint64_t bytes);

void memory_guard_release(struct memory_guard *guard);
