/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the files of stream prefetch share. Nothing outside this folder includes it. */
#pragma once

#include "decide/prefetch/prefetch.h"

#define PREFETCH_STREAMS_MAX 32

struct prefetched_file {
	struct table_node node; /* the key is the file's */
	struct prefetch *prefetch;
	struct prefetch_client client;
	struct read_file *file;
	const struct host_cgroup *cgroup;
	void *handle;
	uint64_t action;
	bool proven; /* a reader has used what was prefetched */
	/* the file has missed outside all of its streams since the last poll */
	bool missed_elsewhere;
	/* a reader has consumed much of its prefetch distance since the last poll */
	bool poll_sooner;
	/*
	 * How fast its readers consume data. The rate in struct read_file cannot be used, as it
	 * includes what is prefetched for other readers of the inode.
	 */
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

/* limits.c: how much may be prefetched, and for which files. */

/*
 * Returns the most elements that @stream may keep outstanding, given what all other streams hold.
 */
int64_t limits_max_distance(const struct prefetch *prefetch, const struct prefetched_file *own,
			    const struct prefetch_stream *stream);
/* Whether the file may have one more stream. */
bool limits_allow_stream(const struct prefetched_file *own);
/*
 * Call it when @file has missed @bytes and the table is full. Returns a far slower file whose slot
 * @file should take, or NULL.
 */
struct prefetched_file *limits_file_to_displace(struct prefetch *prefetch,
						const struct read_file *file, uint64_t bytes);

/* follow.c: keeping ahead of the readers. */

/* Sends a new stream's first orders, and schedules its first poll. */
void follow_begin(struct prefetch *prefetch, struct prefetched_file *own,
		  struct prefetch_stream *stream);
/*
 * Returns whether the miss at page @index belongs to one of the file's streams, and if so advances
 * that stream.
 */
bool follow_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index);
/* These advance the streams by the result of a poll: f_ra.prev_pos, or the pages' flags. */
void follow_position(struct prefetch *prefetch, struct prefetched_file *own,
		     const struct totals_event *totals);
void follow_page_sample(struct prefetch *prefetch, const struct page_sample_event *page_sample);
