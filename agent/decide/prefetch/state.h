/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the parts of prefetching share. Nothing outside decide/ includes this. */
#pragma once

#include "decide/prefetch/prefetch.h"

#define PREFETCH_STREAMS_MAX 32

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
	uint64_t budget_ns; /* the policy's latency_budget */
	uint64_t wasted_pages;
	uint64_t unused_bytes;
	size_t count;
	struct prefetch_stream streams[PREFETCH_STREAMS_MAX];
};

static inline struct host *host_of(const struct prefetch *prefetch)
{
	return prefetch->decide->host;
}

static inline bool is_proven(const struct prefetch_stream *stream)
{
	return stream->consumed_ever >= stream->first_distance;
}

/* prefetch_room.c: how much may be prefetched, and for whom. */
/* The most elements that this lead may keep outstanding, beside all the others. */
int64_t limits_max_distance(const struct prefetch *prefetch, const struct prefetched_file *own,
			    const struct prefetch_stream *stream);
bool limits_allow_stream(const struct prefetched_file *own);
/* For a file that has just missed bytes while every place is taken: a far slower one, or NULL. */
struct prefetched_file *limits_file_to_displace(struct prefetch *prefetch,
						const struct read_file *file, uint64_t bytes);

/* prefetch_follow.c: keeping ahead of the readers. */
void follow_begin(struct prefetch *prefetch, struct prefetched_file *own,
		  struct prefetch_stream *stream);
/* Returns whether the miss was in one of the file's leads. */
bool follow_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index);
void follow_position(struct prefetch *prefetch, struct prefetched_file *own,
		     const struct totals_event *totals);
void follow_page_sample(struct prefetch *prefetch, const struct page_sample_event *page_sample);
