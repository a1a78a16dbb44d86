/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that scattered.c, which chooses extents, shares with scattered_job.c. */
#pragma once

#include "decide/backoff.h"
#include "decide/prefetch/bulk_read.h"
#include "decide/prefetch/scattered.h"

/* An inode, as the processes of one cgroup have missed it. */
struct missed_file {
	struct table_node node;
	TAILQ_ENTRY(missed_file) list;
	struct miss_map map;
	struct scattered_job *job; /* or NULL */
	struct backoff backoff;
	uint64_t cgroup_id;
	uint64_t first_ns; /* of the misses since its last job */
	uint64_t last_ns;
	uint64_t halve_ns; /* when the map next loses half of its weight */
	uint64_t search_ns; /* after a lack of memory, no extent is looked for until then */
	uint64_t wait_ns; /* these four are running totals */
	uint64_t waits;
	uint64_t jumps;
	uint64_t missed_pages;
	uint32_t pid; /* of the latest miss */
	bool shared; /* more than one process has missed it */
};

/* What it takes to read in the file's pages. */
struct read_price {
	double page_ns; /* for a page that is not cached, in a large request */
	double cold_share; /* of the pages, that are not cached */
	double split_ns; /* for each page, for the requests that cached pages split */
};

struct scattered_job {
	struct table_node node; /* the key is bulk.tag */
	struct scattered *scattered;
	struct missed_file *missed;
	struct read_file *file; /* pinned; through it the worker found the inode */
	const struct host_cgroup *cgroup;
	struct prefetch_client client;
	struct bulk_read bulk;
	struct read_price price;
	struct extent run; /* the latest adjacent orders that have completed */
	struct extent longest_run;
	uint64_t action;
	uint64_t fetched_pages;
	uint64_t poll_ns; /* 0 while there is nothing to read */
	uint64_t interval_ns;
	uint64_t allowed_bytes; /* in flight, at the last poll */
	uint64_t busy_ns; /* when it last had an order in flight */
	bool lacks_room;
};

/* The time that reading in takes, for each page of an extent. */
static inline double read_price_ns(const struct read_price *price)
{
	return MAX(price->page_ns * price->cold_share, price->split_ns);
}

/* The time to miss a page of the file, over the time to read it in bulk. */
static inline double miss_to_read_ratio(const struct missed_file *missed,
					const struct read_price *price)
{
	return (double)missed->wait_ns / (double)missed->missed_pages / price->page_ns;
}

/* Logs the decision and opens @file. Sets missed->job, or on failure and in a dry run its backoff.
 */
void scattered_job_begin(struct scattered *scattered, struct missed_file *missed,
			 struct read_file *file, const struct read_price *price,
			 struct extent extent);

/* Returns whether the job took any of @extent. */
bool scattered_job_add(struct scattered_job *job, struct extent extent);

/* Tells the budget if @file's process may go without protection, and hastens its present record. */
void scattered_job_note_miss(struct scattered_job *job, const struct read_file *file,
			     const struct window_event *window, bool jump);

void scattered_job_take_sample(struct scattered_job *job, const struct page_sample_event *sample);

/* For each tick: claims its share of the budget, or ends it. May free @job. */
void scattered_job_review(struct scattered_job *job);

/* Logs @why with the bytes read, closes the handle and frees @job. */
void scattered_job_end(struct scattered_job *job, enum outcome outcome, const char *why);
