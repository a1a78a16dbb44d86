/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/progression.h"

#include <stdlib.h>

#include "track/streams.h"

/* The most streams of this kind that one file can have. */
#define RUNS_SEARCHED 64
/* A backward scan of a tree skips a few pages now and then; a mapping is read a few at a time. */
#define REVERSE_SLACK_BYTES (64 * KIB)
/*
 * Chance seldom links a miss to one of the very last few, so such a link scores double. Four
 * misses of one stream, or seven among other reads, make a progression certain.
 */
#define RECENT_RUNS 3
#define CERTAIN_SCORE 6
#define LINKS_MAX 4096

static int64_t distance(const struct run *run, uint64_t index)
{
	return (int64_t)index - (int64_t)run->start;
}

/* Unaligned strides land up to a page from the mean. */
static bool predicts(const struct run *run, uint64_t index)
{
	int64_t span = (int64_t)run->start - (int64_t)run->chain.origin, links = run->chain.links;

	return links && (span < 0) == (index < run->start) && index != run->start &&
	       llabs(distance(run, index) * links - span) <= links;
}

/* What the new run will cover, to judge by the last. */
static uint64_t expected_pages(const struct run *run, const struct window_event *window)
{
	return MAX(window->request_pages, run->position - run->start);
}

static uint64_t gap_below(const struct run *run, const struct window_event *window)
{
	return minus(run->start,
		     run->chain.read_around_pages + window->index + expected_pages(run, window));
}

static bool ends_just_below(const struct run *run, const struct window_event *window,
			    uint32_t page_shift)
{
	return window->index < run->start && run->start <= run->chain.origin &&
	       gap_below(run, window) <= REVERSE_SLACK_BYTES >> page_shift;
}

static void describe(const struct run *last, const struct chain *chain,
		     const struct window_event *window, uint32_t page_shift,
		     struct progression *progression)
{
	const int64_t page_bytes = INT64_C(1) << page_shift;
	int64_t start_byte = (int64_t)window->index * page_bytes;
	int64_t origin_byte = (int64_t)chain->origin * page_bytes;
	int64_t stride_bytes = (start_byte - origin_byte) / chain->links;
	int64_t measured = last->chain.end_byte - last->chain.previous_end_byte;
	bool dense = stride_bytes < 0 && (chain->irregular || !gap_below(last, window));

	*progression = (struct progression){
		.kind = dense ? PROGRESSION_REVERSE : PROGRESSION_STRIDED,
		.certain = chain->score >= CERTAIN_SCORE,
		.start_byte = start_byte,
		.stride_bytes = stride_bytes,
		.length_bytes = expected_pages(last, window) << page_shift,
		.origin_byte = origin_byte,
	};
	/* Irregular steps are prefetched as one range, which must not be mostly gaps. */
	if (dense && (uint64_t)-stride_bytes > progression->length_bytes + REQUEST_COST_BYTES &&
	    !last->chain.read_around_pages)
		progression->certain = false;
	if (dense || !last->chain.end_byte || !last->chain.previous_end_byte ||
	    llabs(measured - stride_bytes) >= page_bytes ||
	    last->chain.end_byte + measured <= start_byte)
		return;
	/* Only a read's end is known to the byte: it may start anywhere in its page. */
	progression->exact = true;
	progression->stride_bytes = measured;
	progression->length_bytes = (uint64_t)(last->chain.end_byte + measured - start_byte);
}

/* Each certain series has one run that nothing has followed yet. */
static uint32_t depth_of(const struct run *runs, const struct run *last)
{
	uint32_t depth = 1;

	for (const struct run *run = runs; run < last; run++)
		depth += !run->chain.succeeded && run->chain.score >= CERTAIN_SCORE;
	return depth;
}

void progression_link(struct run *runs, uint32_t count, const struct window_event *window,
		      uint32_t page_shift, struct chain *chain, struct progression *progression)
{
	struct run *nearest = NULL, *last = NULL;
	uint64_t index = window->index;

	*chain = (struct chain){ .origin = index,
				 .read_around_pages = (uint32_t)MIN(minus(index, window->start),
								    window->pages) };
	/* A program's faults follow its calls. A few that descend by chance predict nothing. */
	if (window->flags & WINDOW_PROGRAM)
		return;
	for (uint32_t i = 0; i < MIN(count, RUNS_SEARCHED) && !last; i++) {
		struct run *run = &runs[i];

		if (run->start == index)
			continue;
		if (!run->chain.succeeded && run->chain.links &&
		    (predicts(run, index) || ends_just_below(run, window, page_shift)))
			last = run;
		else if (!nearest || llabs(distance(run, index)) < llabs(distance(nearest, index)))
			nearest = run;
	}
	if (last && last->chain.links < LINKS_MAX) {
		chain->origin = last->chain.origin;
		chain->links = last->chain.links + 1;
		chain->score = last->chain.score;
		chain->irregular = last->chain.irregular || !predicts(last, index);
	} else if (last || nearest) {
		last = last ?: nearest;
		chain->origin = last->start;
		chain->links = 1;
	} else {
		return;
	}
	chain->score = MIN(chain->score + (last - runs < RECENT_RUNS ? 2 : 1), CERTAIN_SCORE);
	chain->previous_end_byte = last->chain.end_byte;
	if (chain->links == 1)
		return;
	last->chain.succeeded = true;
	describe(last, chain, window, page_shift, progression);
	progression->depth = depth_of(runs, last);
}
