/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/progression.h"

#include <stdlib.h>

#include "track/streams.h"

/*
 * How many recent runs are searched for a predecessor. It limits the backward or strided streams
 * that can be recognised in one file.
 */
#define RUNS_SEARCHED 64
/*
 * A run may end this far below the previous one and still continue a backward scan. A scan of a
 * B-tree skips a few pages now and then, and a mapping is read a few pages at a time.
 */
#define REVERSE_SLACK_BYTES (64 * KIB)
/*
 * Each link in a series scores 1. A link to one of the last RECENT_RUNS runs scores 2, since that
 * seldom happens by chance. So a progression is certain after four consecutive misses, or after
 * seven that are mixed with other reads.
 */
#define RECENT_RUNS 3
#define CERTAIN_SCORE 6
#define LINKS_MAX 4096

static int64_t distance(const struct run *run, uint64_t index)
{
	return (int64_t)index - (int64_t)run->start;
}

/*
 * Whether page @index is one mean stride beyond @run. It may be off by a page, since a stride need
 * not be a whole number of pages.
 */
static bool predicts(const struct run *run, uint64_t index)
{
	int64_t span = (int64_t)run->start - (int64_t)run->chain.origin, links = run->chain.links;

	return links && (span < 0) == (index < run->start) && index != run->start &&
	       llabs(distance(run, index) * links - span) <= links;
}

/* How many pages the new run is expected to cover, judging by the previous @run. */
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
	/*
	 * For a backward reader with irregular steps, prefetch reads one contiguous range. If the
	 * reader would skip most of it, the progression is marked uncertain, so nothing is read.
	 */
	if (dense && (uint64_t)-stride_bytes > progression->length_bytes + REQUEST_COST_BYTES &&
	    !last->chain.read_around_pages)
		progression->certain = false;
	if (dense || !last->chain.end_byte || !last->chain.previous_end_byte ||
	    llabs(measured - stride_bytes) >= page_bytes ||
	    last->chain.end_byte + measured <= start_byte)
		return;
	/*
	 * Measure the stride between the ends of reads, which are known to the byte. Of a read's
	 * start, only the page is known.
	 */
	progression->exact = true;
	progression->stride_bytes = measured;
	progression->length_bytes = (uint64_t)(last->chain.end_byte + measured - start_byte);
}

/*
 * Counts the series that have advanced since @last, including its own. Each certain series is
 * counted by its newest run, the only one without a successor.
 */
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
	/*
	 * Faults in an executable follow its function calls. A few of them may descend by chance,
	 * which predicts nothing, so they are never linked.
	 */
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
