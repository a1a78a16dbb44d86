/* SPDX-License-Identifier: GPL-2.0-only */
/* Classifies a file's access pattern from its recent misses and marker hits. */
#pragma once

#include "track/snapshot.h"
#include "track/streams.h"

/* The largest number of streams seen advancing together, in the current and the previous period. */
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
	/*
	 * how many more jumps, with no prefetch in between, must come before @progression may
	 * change
	 */
	uint32_t jumps_to_trust;
	struct depth_peak forward;
	struct depth_peak series; /* the same for backward and strided streams */
	enum progression_kind progression; /* the kind of the last progression that was certain */
	enum pattern pattern;
};

/* Counts one miss or marker hit, and updates votes->pattern. */
void pattern_vote(struct pattern_votes *votes, const struct step *step, uint64_t now_ns);

/*
 * Counts a prefetch as a vote for the current progression. Prefetch removes the misses that would
 * otherwise have voted for it.
 */
void pattern_vote_prefetch(struct pattern_votes *votes, uint32_t pages, uint64_t now_ns);

/* Returns the number of concurrent streams; 0 for a random or unknown pattern. */
uint32_t pattern_streams(const struct pattern_votes *votes);

/* Returns the mean length of the file's sequential runs, or UINT64_MAX if too few have ended. */
uint64_t pattern_run_pages(const struct pattern_votes *votes);

static inline bool pattern_is_forward(enum pattern pattern)
{
	return pattern == PATTERN_SEQUENTIAL || pattern == PATTERN_INTERLEAVED;
}
