/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/streams.h"

#include <stdlib.h>
#include <string.h>

/* Each file may have this many runs even when the shared pool is empty. */
#define RUNS_GRANTED 2
/* A run that nothing has continued is usually a random read. Keep at most this many. */
#define UNPROVEN_RUNS_MAX 128
#define RUNS_MAX 1024
/*
 * Read-around windows are so large that a random fault often lands in an old one. So until a run in
 * a mapping has SURE_STEPS steps, a fault inside its window continues the run only if it is within
 * this many pages of the run's previous fault.
 */
#define NEAR_FAULT_PAGES 64
/* A run with this many steps is a stream beyond doubt. */
#define SURE_STEPS 2
/*
 * A run counts as still moving if it advanced this recently. A file's pattern reflects about this
 * much of the past, so reusing the slot of an older run loses nothing.
 */
#define MOVING_NS NS_PER_S

struct passage streams_position(struct streams *streams, int64_t previous_end, uint32_t page_shift)
{
	uint64_t end = (((uint64_t)previous_end - 1) >> page_shift) + 1;
	struct passage passage = { 0 };

	if (previous_end <= 0 || previous_end == streams->previous_end)
		return passage;
	streams->previous_end = previous_end;
	for (uint32_t i = 0; i < streams->count; i++) {
		struct run *run = &streams->runs[i];

		if (end < run->position || end > run->ahead)
			continue;
		passage = (struct passage){ run->position, end, true };
		run->position = end;
		run->chain.end_byte = previous_end;
		break;
	}
	return passage;
}

/*
 * Whether a miss at the end of the run's readahead is a jump, although it looks sequential. A
 * strided reader can land exactly there; on Linux 6.1 it always does if its requests are large and
 * its stride is twice their size. The sign is that the previous read stopped short of the marker,
 * and nothing has hit the marker since.
 */
static bool skipped_ahead(const struct run *run, const struct window_event *window,
			  uint32_t page_shift)
{
	uint64_t previous = (uint64_t)window->previous_end >> page_shift;

	return window->trigger == TRIGGER_MISS && !(window->flags & WINDOW_MAPPED) &&
	       window->index == run->ahead && previous > run->at && previous <= run->marker;
}

static bool continues(const struct run *run, const struct window_event *window, uint32_t page_shift)
{
	uint64_t index = window->index;

	if (index < run->at + (window->trigger != TRIGGER_MARKER) || index > run->ahead ||
	    skipped_ahead(run, window, page_shift))
		return false;
	if (window->trigger != TRIGGER_FAULT || index == run->ahead)
		return true;
	return run->steps >= SURE_STEPS || index - run->at <= NEAR_FAULT_PAGES;
}

/*
 * Whether the kernel's own state shows that the reader came here sequentially. This recognises a
 * stream that began before the observation, or whose run is no longer in the table.
 */
static bool arrived_sequentially(const struct window_event *window, uint32_t page_shift)
{
	if (window->trigger == TRIGGER_MARKER)
		return !(window->flags & WINDOW_MAPPED) || (window->flags & WINDOW_EXPECTED);
	return !(window->flags & WINDOW_MAPPED) && window->previous_end > 0 &&
	       (uint64_t)window->previous_end >> page_shift == window->index;
}

/* Returns the index of the run that @window continues, or streams->count. */
static uint32_t find_run(const struct streams *streams, const struct window_event *window,
			 uint32_t page_shift, bool sequential)
{
	const struct run *latest = streams->runs;
	uint32_t slot = 0;

	while (slot < streams->count && !continues(&streams->runs[slot], window, page_shift))
		slot++;
	/*
	 * A stream that passes through already cached pages hits no marker there, and next misses
	 * beyond them. Treat that miss as continuing the latest run.
	 */
	if (slot == streams->count && slot && sequential && window->trigger == TRIGGER_MISS &&
	    latest->steps >= SURE_STEPS && window->index > latest->ahead)
		return 0;
	return slot;
}

static bool grow(struct streams *streams, struct run_pool *pool)
{
	uint32_t extra = streams->capacity;
	struct run *runs;

	if (streams->capacity >= RUNS_MAX || extra > pool->spare)
		return false;
	runs = reallocarray(streams->runs, MAX(streams->capacity + extra, RUNS_GRANTED),
			    sizeof(*runs));
	if (!runs)
		return false;
	streams->runs = runs;
	streams->capacity = MAX(streams->capacity + extra, RUNS_GRANTED);
	pool->spare -= extra;
	return true;
}

/* Returns the index for a new run: a free one, or that of the run least likely to continue. */
static uint32_t take_slot(struct streams *streams, struct run_pool *pool, uint64_t now_ns)
{
	uint32_t short_runs = 0, oldest_short = streams->count - 1;

	for (uint32_t i = 0; i < streams->count; i++) {
		if (!streams->runs[i].steps) {
			short_runs++;
			oldest_short = i;
		}
	}
	if (short_runs >= UNPROVEN_RUNS_MAX)
		return oldest_short;
	if (streams->count < streams->capacity || grow(streams, pool))
		return streams->count++;
	pool->forgotten_streams +=
		minus(now_ns, streams->runs[streams->count - 1].last_ns) < MOVING_NS;
	return streams->count - 1;
}

static uint32_t depth_at(const struct streams *streams, uint32_t slot)
{
	uint32_t depth = 1;

	for (uint32_t i = 0; i < slot; i++)
		depth += streams->runs[i].steps > 0;
	return depth;
}

bool streams_step(struct streams *streams, const struct window_event *window, uint32_t page_shift,
		  struct run_pool *pool, struct step *step)
{
	bool sequential = arrived_sequentially(window, page_shift);
	uint32_t slot = find_run(streams, window, page_shift, sequential);
	uint64_t index = window->index;
	struct run run;

	if (!streams->capacity && !grow(streams, pool))
		return false;
	*step = (struct step){ 0 };
	if (slot < streams->count) {
		run = streams->runs[slot];
		run.steps++;
		step->mid_request = !window->max_pages && index < run.position;
		step->depth = depth_at(streams, slot);
		step->advance_pages = minus(MIN(index, run.ahead), run.at);
		step->elapsed_ns = minus(window->head.time_ns, run.last_ns);
		step->passed = (struct passage){ run.position, MIN(index, run.ahead), true };
		step->ahead = run.ahead;
	} else {
		run = (struct run){ .start = index, .id = ++streams->last_id, .steps = sequential };
		step->jump = !sequential;
		if (window->trigger != TRIGGER_MARKER)
			progression_link(streams->runs, streams->count, window, page_shift,
					 &run.chain, &step->progression);
		slot = take_slot(streams, pool, window->head.time_ns);
	}
	run.at = index;
	run.last_ns = window->head.time_ns;
	run.position = MAX(run.position, index + window->request_pages);
	run.ahead = MAX(MAX(run.ahead, run.position), window->start + window->pages);
	run.marker =
		window->async_pages ? minus(window->start + window->pages, window->async_pages) : 0;
	memmove(streams->runs + 1, streams->runs, slot * sizeof(run));
	streams->runs[0] = run;
	step->stream = run.id;
	step->run_steps = run.steps;
	step->run_pages = minus(index, run.start);
	step->finishing = window->trigger == TRIGGER_MARKER && step->depth &&
			  (!window->pages || window->start >= window->file_pages) &&
			  run.ahead >= window->file_pages;
	return true;
}

void streams_trim(struct streams *streams, struct run_pool *pool)
{
	struct run *runs = streams->capacity > RUNS_GRANTED ?
				   reallocarray(streams->runs, RUNS_GRANTED, sizeof(*runs)) :
				   NULL;

	if (!runs)
		return;
	pool->spare += streams->capacity - RUNS_GRANTED;
	streams->runs = runs;
	streams->capacity = RUNS_GRANTED;
	streams->count = MIN(streams->count, RUNS_GRANTED);
}

void streams_release(struct streams *streams, struct run_pool *pool)
{
	pool->spare += minus(streams->capacity, RUNS_GRANTED);
	free(streams->runs);
}
