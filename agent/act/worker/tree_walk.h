/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A tree worker's picture of its walker. tree_follow.c keeps it up to date, and tree_plan.c derives
 * from it what to read next. Neither does any I/O or takes a lock.
 */
#pragma once

#include "act/worker/tree_habits.h"
#include "act/worker/tree_index.h"

/* Enough for the threads of a parallel walker. */
#define CURSORS_MAX 16
#define PLAN_JOBS_MAX 4096

/* A place where the walker has lately been. */
struct tree_cursor {
	struct tree_dir *dir;
	uint32_t place; /* NO_ENTRY before its first entry */
	bool reads; /* a program may list far ahead of where it reads */
	uint64_t visit; /* tree_walk.visits at the time */
};

/* In the order in which a seeking disk does them. */
enum job_kind {
	JOB_LIST,
	JOB_LOOK_UP,
	JOB_READ,
};

struct tree_job {
	struct tree_dir *dir;
	struct tree_entry *entry; /* NULL for JOB_LIST */
	enum job_kind kind;
};

/* Starts as zeros, except for index.inotify and limits. */
struct tree_walk {
	struct tree_index index;
	struct tree_habits habits;
	struct tree_limits limits;
	struct tree_report report;

	struct tree_cursor cursors[CURSORS_MAX]; /* the latest first */
	uint64_t visits; /* counts only the first visit of each kind to an entry */
	uint64_t reads; /* the visits that were reads */
	uint64_t passed_entries; /* an estimate */
	uint64_t demand_bytes; /* that the walker has read lately, prefetched or not */
	uint64_t sized_files;
	uint64_t sized_bytes; /* the bytes that the walker is expected to read of those files */
	uint32_t rereads; /* misses in files that it has read before, since its last new visit */
	bool reads_set; /* the order is shuffled, and all of the set is being read */
	const char *give_up; /* the reason, once there is nothing to be gained */
	bool backs_off; /* the next worker would give up for the same reason */

	bool changed; /* something besides the walker's position has changed since the last plan */
	uint64_t planned_visits; /* visits and passed_entries at that plan */
	uint64_t planned_entries;
	uint64_t scanned_entries; /* by its first scan */
	uint32_t surveyed_misses;
	uint32_t round; /* counts the plans */
	size_t next_job;
	size_t job_count;
	struct tree_job jobs[PLAN_JOBS_MAX];
};

/* Takes one of the walker's misses. */
void walk_note_miss(struct tree_walk *walk, const struct tree_miss *miss);

/* Somebody has opened a directory, or closed a file that was open for reading, in @watch. */
void walk_note_use(struct tree_walk *walk, int watch, const char *name);

/* Moves @listing into @dir as index_set_listing() does, and catches up on the visits to it. */
void walk_note_listing(struct tree_walk *walk, struct tree_dir *dir, struct tree_listing *listing,
		       int watch);

/* Records that prefetch of @bytes more of @entry has been started. */
void walk_note_fetch(struct tree_walk *walk, struct tree_entry *entry, uint32_t bytes);

/* Replaces the jobs if they are out of date. @idle says that none is running. */
void walk_plan(struct tree_walk *walk, bool idle);

/*
 * Returns the bytes of a file to prefetch now: those that the walker is expected to read and that
 * have not been prefetched yet, within the limits on memory.
 */
uint32_t walk_bytes_to_fetch(const struct tree_walk *walk, const struct tree_entry *entry);

/* The memory that further listings may take. */
uint64_t walk_index_room(const struct tree_walk *walk);

/*
 * Ends the worker. If it is still surveying a shuffled set, the next worker would do the same
 * survey and give up again, so that one starts only after a backoff.
 */
static inline void walk_give_up(struct tree_walk *walk, const char *reason)
{
	walk->give_up = reason;
	walk->backs_off = walk->habits.state == ORDER_SHUFFLED && !walk->report.files;
}
