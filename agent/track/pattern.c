/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/pattern.h"

#define HALF_LIFE_NS (200 * NS_PER_MS)
/*
 * The votes are not halved while there are fewer than this, so a slow reader keeps enough evidence.
 */
#define VOTES_KEPT 24
/* Fewer jumps than this prove nothing: many programs read a file's header first. */
#define JUMPS_TO_JUDGE 4
/*
 * Runs of this average length gain from readahead, and count as sequential. Shorter runs are taken
 * for records that are read at random.
 */
#define STREAM_PAGES 256
#define STREAM_STEPS 32
/* Runs longer than this are streams even if they start at even intervals. */
#define STRIDE_MAX_PAGES 2048
#define DEPTH_PERIOD_STEPS 32
#define PREFETCH_VOTES_MAX 16

static uint32_t peak_of(const struct depth_peak *peak)
{
	return MAX(MAX(peak->current, peak->previous), 1);
}

static void note_depth(struct depth_peak *peak, uint32_t step_depth)
{
	peak->current = MAX(peak->current, step_depth);
	if (++peak->period_steps >= DEPTH_PERIOD_STEPS + 4 * peak_of(peak))
		*peak = (struct depth_peak){ .previous = peak->current };
}

static uint32_t depth(const struct pattern_votes *votes)
{
	return peak_of(&votes->forward);
}

static void age(struct pattern_votes *votes, uint64_t now_ns)
{
	if (now_ns - votes->halved_ns < HALF_LIFE_NS || votes->jumps + votes->steps < VOTES_KEPT)
		return;
	votes->halved_ns = now_ns;
	votes->advance_pages /= 2;
	votes->jumps /= 2;
	votes->reverse_jumps /= 2;
	votes->strided_jumps /= 2;
	votes->steps /= 2;
	votes->resumptions /= 2;
}

static enum pattern judge(const struct pattern_votes *votes)
{
	uint64_t jumps = votes->jumps, run_pages = votes->advance_pages / MAX(jumps, 1);
	enum pattern forward = depth(votes) > 1 ? PATTERN_INTERLEAVED : PATTERN_SEQUENTIAL;
	bool resumed = votes->resumptions >= MAX(jumps, 1);

	if (jumps < JUMPS_TO_JUDGE)
		return votes->steps && votes->steps + 1 >= jumps ? forward : votes->pattern;
	if (!resumed && run_pages < STRIDE_MAX_PAGES &&
	    (uint64_t)(votes->reverse_jumps + votes->strided_jumps) * 2 >= jumps)
		return votes->reverse_jumps >= votes->strided_jumps ? PATTERN_REVERSE :
								      PATTERN_STRIDED;
	/*
	 * The third condition covers many short streams: most of the runs that were ever started
	 * are still advancing.
	 */
	if (run_pages >= STREAM_PAGES || votes->steps >= STREAM_STEPS * jumps ||
	    (resumed && (uint64_t)depth(votes) * 2 >= jumps))
		return forward;
	return PATTERN_RANDOM;
}

static void vote_jumps(struct pattern_votes *votes, enum progression_kind kind, uint32_t count)
{
	votes->jumps += count;
	votes->reverse_jumps += kind == PROGRESSION_REVERSE ? count : 0;
	votes->strided_jumps += kind == PROGRESSION_STRIDED ? count : 0;
}

void pattern_vote(struct pattern_votes *votes, const struct step *step, uint64_t now_ns)
{
	age(votes, now_ns);
	if (step->progression.certain) {
		/*
		 * A reader that outruns prefetch misses at even intervals, which looks like a new
		 * stride. So keep the old progression for a while after a prefetch.
		 */
		if (!votes->jumps_to_trust)
			votes->progression = step->progression.kind;
		note_depth(&votes->series, step->progression.depth);
	}
	if (step->jump) {
		/*
		 * In a small file, many misses form a series by chance. So after the first few
		 * jumps, only a progression that is certain gets a vote.
		 */
		bool credible = step->progression.certain || votes->jumps < JUMPS_TO_JUDGE;

		vote_jumps(votes, credible ? step->progression.kind : PROGRESSION_NONE, 1);
		votes->jumps_to_trust -= !!votes->jumps_to_trust;
	} else {
		votes->steps++;
		votes->advance_pages += step->advance_pages;
		votes->resumptions += step->depth > 1;
		if (!step->mid_request)
			note_depth(&votes->forward, step->depth);
	}
	votes->pattern = judge(votes);
}

void pattern_vote_prefetch(struct pattern_votes *votes, uint32_t pages, uint64_t now_ns)
{
	if (votes->progression == PROGRESSION_NONE || pattern_is_forward(votes->pattern))
		return;
	age(votes, now_ns);
	votes->jumps_to_trust = JUMPS_TO_JUDGE - 1;
	vote_jumps(votes, votes->progression, MIN(pages, PREFETCH_VOTES_MAX));
	votes->pattern = judge(votes);
}

uint32_t pattern_streams(const struct pattern_votes *votes)
{
	if (votes->pattern == PATTERN_RANDOM || votes->pattern == PATTERN_UNKNOWN)
		return 0;
	return pattern_is_forward(votes->pattern) ? depth(votes) : peak_of(&votes->series);
}

uint64_t pattern_run_pages(const struct pattern_votes *votes)
{
	/*
	 * Each stream that is still going has made one jump, to its start. Those jumps ended no
	 * run, so they do not count towards the minimum.
	 */
	if (votes->jumps < JUMPS_TO_JUDGE + depth(votes))
		return UINT64_MAX;
	return votes->advance_pages / votes->jumps;
}
