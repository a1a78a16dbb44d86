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
	uint32_t jumps_to_trust; /* with no prefetch among them, before they show a new progression
				  */
	struct depth_peak forward;
	struct depth_peak series; /* backward and strided ones */
	enum progression_kind progression; /* the last certain one */
	enum pattern pattern;
};

void pattern_vote(struct pattern_votes *votes, const struct step *step, uint64_t now_ns);

/* Prefetching removes the misses that showed the pattern, so it votes in their place. */
void pattern_vote_prefetch(struct pattern_votes *votes, uint32_t pages, uint64_t now_ns);

uint32_t pattern_streams(const struct pattern_votes *votes);

/* The mean length of its runs, if they keep ending; else UINT64_MAX. */
uint64_t pattern_run_pages(const struct pattern_votes *votes);

static inline bool pattern_is_forward(enum pattern pattern)
{
	return pattern == PATTERN_SEQUENTIAL || pattern == PATTERN_INTERLEAVED;
}
