/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Whether what was last read in for a program has paid off. If so, its process gets the next
 * region sooner; if not, the program must first wait longer.
 */
#pragma once

#include "decide/prefetch/actor.h"
#include "model/miss_map.h"

/* Starts as zeros, except for the first two members. */
struct payoffs {
	const struct host *host;
	const struct prefetch_actor *actor; /* NULL in a dry run */
	struct table programs;
};

/* An extent that has been read in. */
struct payoff_subject {
	uint64_t inode_id;
	struct extent extent;
	double cached_share; /* of its pages, beforehand: their use is not to its credit */
	double miss_to_read_ratio; /* the time to miss a page, over the time to read it in bulk */
	uint64_t judge_ns; /* when its reader will have had time to use it */
};

/* The share of a region's price that @file's reader must have waited before it is read in. */
double payoff_share(const struct payoffs *payoffs, const struct read_file *file);

/* Whether this very process has used the last file that was read in for it, of a like size. */
bool payoff_is_trusted(const struct payoffs *payoffs, const struct read_file *file);

/* Remembers @subject, in place of any earlier one, for @file's program. */
void payoff_note(struct payoffs *payoffs, const struct read_file *file,
		 const struct payoff_subject *subject);

/* Samples the remembered extent before its time. That can earn trust, but not lose it. */
void payoff_check_early(const struct payoffs *payoffs, const struct read_file *file);

/* For each tick: samples the extents that are due, and forgets old programs. */
void payoff_tick(struct payoffs *payoffs);

/* Takes a page-state sample, and ignores one that was not asked for here. */
void payoff_take_sample(struct payoffs *payoffs, const struct reads *reads,
			const struct page_sample_event *sample);

void payoff_release(struct payoffs *payoffs);
