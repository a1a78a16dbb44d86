/* SPDX-License-Identifier: GPL-2.0-only */
/* One pass through the index in the walker's order, which adds a job for what is still to do. */
#pragma once

#include "act/worker/tree_walk.h"

struct scan {
	struct tree_walk *walk;
	const struct tree_dir *top; /* it does not climb out of this one */
	bool reads;
	bool counts; /* files, instead of planning jobs for them */
	uint64_t entries_left;
	uint64_t bytes_left;
	uint64_t files_left;
	uint64_t first_read_left; /* entries_left at its first JOB_READ */
	uint64_t listings_left;
	/* What it has found still to do. */
	uint64_t unlisted;
	uint64_t files;
	uint64_t inodes;
	bool too_large;
};

/* Goes on depth first from the entry with @rank in @dir, as far as the scan's bounds allow. */
void scan_run(struct scan *scan, struct tree_dir *dir, uint32_t rank);

/* Whether it has reached one of its bounds. */
bool scan_is_spent(const struct scan *scan);

/* Appends a job, unless there are too many or @entry has one running. */
void walk_add_job(struct tree_walk *walk, struct tree_dir *dir, struct tree_entry *entry,
		  enum job_kind kind);

/* The mean of what the walker reads of a file. */
uint64_t walk_mean_head_bytes(const struct tree_walk *walk);

/* How many more bytes may be prefetched before some of them are read. */
uint64_t walk_unused_room(const struct tree_walk *walk);

static inline bool is_unlisted(const struct tree_dir *dir)
{
	return dir->state == DIR_UNLISTED || dir->state == DIR_LARGE;
}
