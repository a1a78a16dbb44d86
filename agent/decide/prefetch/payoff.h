/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Judges whether the region last read in for a program saved more time than it cost. If so, the
 * same process gets its next region sooner. If not, the program must wait longer on misses before
 * another region is read in.
 */
#pragma once

#include "decide/prefetch/actor.h"
#include "model/miss_map.h"

/* Set the first two members, and zero the rest. */
struct payoffs {
	const struct host *host;
	const struct prefetch_actor *actor; /* NULL in a dry run */
	struct table programs;
};

/* An extent that has been read in. */
struct payoff_subject {
	uint64_t inode_id;
	struct extent extent;
	/* the share of its pages that was cached beforehand; their use does not count as a gain */
	double cached_share;
	/* the time that a miss takes for each page, divided by the time in a bulk read */
	double miss_to_read_ratio;
	bool hides_use; /* it is mapped under a hint with which unmapping marks no page as used */
	uint64_t judge_ns; /* when its reader will have had time to use it */
};

/*
 * Returns how long @file's reader must have waited on misses in a region before that is read in, as
 * a share of the time that reading it in takes.
 */
double payoff_share(const struct payoffs *payoffs, const struct read_file *file);

/*
 * Whether this same process has recently made good use of a region that was read in for it, and
 * @file is not much larger than that region.
 */
bool payoff_is_trusted(const struct payoffs *payoffs, const struct read_file *file);

/* Remembers @subject, in place of any earlier one, for @file's program. */
void payoff_note(struct payoffs *payoffs, const struct read_file *file,
		 const struct payoff_subject *subject);

/*
 * Samples the remembered extent before its judge_ns. An early sample can make the process trusted,
 * but cannot count against it.
 */
void payoff_check_early(const struct payoffs *payoffs, const struct read_file *file);

/* For each tick: samples the extents that are due, and forgets old programs. */
void payoff_tick(struct payoffs *payoffs);

/* Judges an extent from its page-state sample. Ignores samples that this module did not request. */
void payoff_take_sample(struct payoffs *payoffs, const struct reads *reads,
			const struct page_sample_event *sample);

void payoff_release(struct payoffs *payoffs);
