/* SPDX-License-Identifier: GPL-2.0-only */
/* Names a file's access pattern from its recent steps. */
#pragma once

#include "track/snapshot.h"
#include "track/streams.h"

/* The most streams seen moving together, in this period and the last. */
struct depth_peak {
	uint32_t current;
	uint32_t previous;
	uint32_t period_steps;
};

/* The counts halve as time passes, so that a change of phase shows within a second. */
struct pattern_votes {
	uint64_t advance_pages;
	uint64_t halved_ns;
	uint32_t jumps;
	uint32_t reverse_jumps;
	uint32_t strided_jumps;
	uint32_t steps;
	uint32_t resumptions; /* steps that came after another stream's */
	uint32_t jumps_to_trust; /* jumps without prefetch needed before progression may change */
	struct depth_peak forward;
	struct depth_peak series; /* backward and strided ones */
	enum progression_kind progression; /* the last certain one */
	enum pattern pattern;
};

/* Counts one miss or marker hit, and updates votes->pattern. */
void pattern_vote(struct pattern_votes *votes, const struct step *step, uint64_t now_ns);

/* Counts a prefetch as a vote for the current progression, whose misses it has removed. */
void pattern_vote_prefetch(struct pattern_votes *votes, uint32_t pages, uint64_t now_ns);

/* Returns the number of concurrent streams; 0 for a random or unknown pattern. */
uint32_t pattern_streams(const struct pattern_votes *votes);

/* Returns the mean length of the file's sequential runs, or UINT64_MAX if too few have ended. */
uint64_t pattern_run_pages(const struct pattern_votes *votes);

static inline bool pattern_is_forward(enum pattern pattern)
{
	return pattern == PATTERN_SEQUENTIAL || pattern == PATTERN_INTERLEAVED;
}
