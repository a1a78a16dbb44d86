/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the parts of prefetching share. Nothing outside decide/ includes this. */
#pragma once

#include "decide/prefetch/prefetch.h"

#define LEADS_MAX 32

struct prefetched_file {
	struct table_node node; /* the key is the file's */
	struct read_file *file;
	const struct host_cgroup *cgroup;
	void *handle;
	uint64_t action;
	bool proven;
	bool strayed; /* since the last poll, it missed somewhere else */
	bool hurried; /* since then, a reader has passed much of its lead */
	/* Of its readers. The file's own rate has what is prefetched for others of its inode. */
	struct rate rate;
	uint64_t begun_ns;
	uint64_t poll_ns;
	uint64_t interval_ns;
	uint64_t policy_generation;
	uint64_t max_bytes;
	uint64_t memory_limit_bytes; /* of its reader when prefetching began, or UINT64_MAX */
	uint64_t wasted_pages;
	uint64_t unused_bytes;
	size_t count;
	struct lead leads[LEADS_MAX];
};

static inline struct host *host_of(const struct prefetch *prefetch)
{
	return prefetch->tuning->steering->host;
}

static inline bool is_proven(const struct lead *lead)
{
	return lead->consumed_ever >= lead->first_distance;
}

/* prefetch_room.c: how much may be prefetched, and for whom. */
/* The most elements that this lead may keep outstanding, beside all the others. */
int64_t room_allowance(const struct prefetch *prefetch, const struct prefetched_file *own,
		       const struct lead *lead);
bool room_for_a_lead(const struct prefetched_file *own);
/* For a file that has just missed bytes while every place is taken: a far slower one, or NULL. */
struct prefetched_file *room_to_take(struct prefetch *prefetch, const struct read_file *file,
				     uint64_t bytes);

/* prefetch_follow.c: keeping ahead of the readers. */
void follow_begin(struct prefetch *prefetch, struct prefetched_file *own, struct lead *lead);
/* Returns whether the miss was in one of the file's leads. */
bool follow_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index);
void follow_position(struct prefetch *prefetch, struct prefetched_file *own,
		     const struct totals_event *totals);
void follow_census(struct prefetch *prefetch, const struct census_event *census);
