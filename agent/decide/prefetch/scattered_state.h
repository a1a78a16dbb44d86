/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that scattered.c, which chooses extents, shares with scattered_job.c. */
#pragma once

#include "decide/backoff.h"
#include "decide/prefetch/bulk_read.h"
#include "decide/prefetch/scattered.h"

/* The cache misses that the processes of one cgroup have had in one inode. */
struct missed_file {
	struct table_node node;
	TAILQ_ENTRY(missed_file) list;
	struct miss_map map;
	struct scattered_job *job; /* or NULL */
	struct backoff backoff;
	uint64_t cgroup_id;
	uint64_t first_ns; /* the time of the first miss since the last job ended */
	uint64_t last_ns;
	uint64_t halve_ns; /* when the map next loses half of its weight */
	uint64_t search_ns; /* after a lack of memory, no extent is looked for until then */
	uint64_t wait_ns; /* these four are running totals */
	uint64_t waits;
	uint64_t jumps;
	uint64_t missed_pages;
	const char *refusal; /* a static string: why the last search chose nothing; or NULL */
	uint32_t pid; /* of the latest miss */
	bool shared; /* more than one process has missed it */
};

/* The time that reading in the file's pages would take. */
struct read_price {
	double page_ns; /* for a page that is not cached, in a large request */
	double cold_share; /* the share of the pages that is not cached */
	/*
	 * the cost per page of the separate requests that are needed because cached pages break up
	 * a range
	 */
	double split_ns;
};

struct scattered_job {
	struct table_node node; /* the key is bulk.tag */
	struct scattered *scattered;
	struct missed_file *missed;
	struct read_file *file; /* pinned; the worker reached the inode through this open file */
	const struct host_cgroup *cgroup;
	struct prefetch_client client;
	struct bulk_read bulk;
	struct read_price price;
	struct extent run; /* the latest contiguous range of completed orders */
	struct extent longest_run;
	uint64_t action;
	uint64_t fetched_pages;
	uint64_t poll_ns; /* 0 while there is nothing to read */
	uint64_t interval_ns;
	/* the bytes that it was allowed to have in flight at the last poll */
	uint64_t allowed_bytes;
	uint64_t busy_ns; /* when it last had an order in flight */
	bool lacks_room;
};

/* The time that reading in takes, for each page of an extent. */
static inline double read_price_ns(const struct read_price *price)
{
	return MAX(price->page_ns * price->cold_share, price->split_ns);
}

/* The time that a miss takes for each page, divided by the time for a page in a bulk read. */
static inline double miss_to_read_ratio(const struct missed_file *missed,
					const struct read_price *price)
{
	return (double)missed->wait_ns / (double)missed->missed_pages / price->page_ns;
}

/*
 * Logs the decision and opens @file. On success it sets missed->job. On failure, and in a dry run,
 * it starts missed->backoff instead.
 */
void scattered_job_begin(struct scattered *scattered, struct missed_file *missed,
			 struct read_file *file, const struct read_price *price,
			 struct extent extent);

/* Returns whether the job took any of @extent. */
bool scattered_job_add(struct scattered_job *job, struct extent extent);

/*
 * Handles a miss during a job. If @file's process gains more from a fast job than from low latency,
 * tells the budget not to treat it as a neighbour. After a @jump, also prefetches the record that
 * the process is reading.
 */
void scattered_job_note_miss(struct scattered_job *job, const struct read_file *file,
			     const struct window_event *window, bool jump);

void scattered_job_take_sample(struct scattered_job *job, const struct page_sample_event *sample);

/* Call it at each tick. Claims the job's share of the latency budget, or ends and frees @job. */
void scattered_job_review(struct scattered_job *job);

/* Logs @why with the bytes read, closes the handle and frees @job. */
void scattered_job_end(struct scattered_job *job, enum outcome outcome, const char *why);
