/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/timeline.h"

#include <stdlib.h>

/*
 * Inferred accesses arrive out of order, so they are buffered and sorted. They leave the buffer
 * after DELAY_NS, or earlier when it holds MAX_RUNS.
 */
#define DELAY_NS (10 * NS_PER_S)
#define MAX_RUNS 16384

struct run {
	struct file_access rest;
	uint64_t time_ns; /* of the next piece */
	uint64_t step_ns;
	uint64_t order; /* the order of arrival, which breaks ties in time */
	uint32_t step_pages;
};

struct timeline {
	file_access_sink *sink;
	void *context;
	uint64_t passed_ns;
	uint64_t arrivals;
	size_t count;
	struct run heap[MAX_RUNS];
};

static bool precedes(const struct run *a, const struct run *b)
{
	return a->time_ns != b->time_ns ? a->time_ns < b->time_ns : a->order < b->order;
}

static void push(struct timeline *timeline, const struct run *run)
{
	size_t at = timeline->count++;

	for (; at && precedes(run, &timeline->heap[(at - 1) / 2]); at = (at - 1) / 2)
		timeline->heap[at] = timeline->heap[(at - 1) / 2];
	timeline->heap[at] = *run;
}

static void replace_first(struct timeline *timeline, struct run run)
{
	struct run *heap = timeline->heap;
	size_t at = 0, child;

	while ((child = 2 * at + 1) < timeline->count) {
		if (child + 1 < timeline->count && precedes(&heap[child + 1], &heap[child]))
			child++;
		if (!precedes(&heap[child], &run))
			break;
		heap[at] = heap[child];
		at = child;
	}
	heap[at] = run;
}

static int pass_first_piece(struct timeline *timeline)
{
	struct run run = timeline->heap[0];
	struct file_access piece = run.rest;

	piece.pages = MIN(piece.pages, run.step_pages);
	piece.time_ns = run.time_ns;
	timeline->passed_ns = run.time_ns;
	run.rest.index += piece.pages;
	run.rest.pages -= piece.pages;
	run.time_ns += run.step_ns;
	replace_first(timeline, run.rest.pages ? run : timeline->heap[--timeline->count]);
	return timeline->sink(&piece, timeline->context);
}

struct timeline *timeline_new(file_access_sink *sink, void *context)
{
	struct timeline *timeline = calloc(1, sizeof(*timeline));

	if (timeline) {
		timeline->sink = sink;
		timeline->context = context;
	}
	return timeline;
}

void timeline_free(struct timeline *timeline)
{
	free(timeline);
}

int timeline_add(struct timeline *timeline, const struct file_access *access, uint32_t step_pages,
		 uint64_t from_ns, uint64_t to_ns)
{
	struct run run = { .rest = *access, .step_pages = MAX(step_pages, 1) };
	int result = 0;

	if (!access->pages)
		return 0;
	run.rest.pages = MIN(access->pages, ACCESS_MAX_PAGES);
	run.order = timeline->arrivals++;
	run.time_ns = MAX(MIN(from_ns, to_ns), timeline->passed_ns);
	run.step_ns = minus(to_ns, run.time_ns) / (1 + (run.rest.pages - 1) / run.step_pages);
	push(timeline, &run);
	while (!result && timeline->count &&
	       (timeline->count == MAX_RUNS || minus(to_ns, timeline->heap[0].time_ns) > DELAY_NS))
		result = pass_first_piece(timeline);
	return result;
}

int timeline_finish(struct timeline *timeline)
{
	int result = 0;

	while (!result && timeline->count)
		result = pass_first_piece(timeline);
	return result;
}
