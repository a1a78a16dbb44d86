/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Separates the readers that share an open file. Misses and marker hits are sorted into runs of
 * forward reading. Backward and strided readers are recognised from the distances between the
 * starts of successive runs.
 */
#pragma once

#include "read_events.h"
#include "track/progression.h"

struct run {
	uint64_t start;
	uint64_t at; /* the page of its latest miss or marker */
	uint64_t position; /* everything before this page has been read */
	uint64_t ahead; /* the end of what the kernel has read ahead for it */
	uint64_t marker; /* the page that will open its next window; 0 if there is none */
	uint64_t last_ns;
	uint32_t id;
	uint32_t steps; /* events that continued it */
	struct chain chain;
};

struct streams {
	struct run *runs; /* the most recently used first */
	uint32_t count;
	uint32_t capacity;
	uint32_t last_id;
	int64_t previous_end; /* the last f_ra.prev_pos that was taken into account */
};

/* The pool of runs that all files share. */
struct run_pool {
	size_t spare;
	uint64_t forgotten_streams; /* runs reused while they were still moving */
};

/* Pages that a reader is now known to have passed. */
struct passage {
	uint64_t start;
	uint64_t end;
	bool found; /* the position lay within a run, and that run's reader has stopped at @end */
};

/* The tracker's classification of one miss or marker hit. */
struct step {
	uint32_t stream;
	bool jump; /* it starts a new run, with no sign that the reader came there sequentially */
	/* a further miss within one request: without readahead, each page misses separately */
	bool mid_request;
	uint32_t depth; /* streams that moved since this one last did, itself included; 0 if new */
	uint32_t run_steps; /* events that have continued the run, this one included */
	uint64_t run_pages; /* from the run's start to this event */
	/* earlier misses that BPF's rate limit did not send; set by reads.c */
	uint64_t unsent_misses;
	uint64_t advance_pages; /* since the run's previous event */
	uint64_t elapsed_ns;
	struct passage passed; /* up to the event's own page */
	uint64_t ahead; /* what had been read ahead for the run before this event */
	bool finishing; /* the reader has entered the file's last window */
	struct progression progression;
};

/* Advances the run that contains @previous_end (f_ra.prev_pos). Returns the pages newly passed. */
struct passage streams_position(struct streams *streams, int64_t previous_end, uint32_t page_shift);

/*
 * Assigns a miss or marker hit to a run, which it creates if need be, and fills in @step. Returns
 * false if out of memory.
 */
bool streams_step(struct streams *streams, const struct window_event *window, uint32_t page_shift,
		  struct run_pool *pool, struct step *step);

/* Keeps the two latest runs, and returns the rest to @pool. */
void streams_trim(struct streams *streams, struct run_pool *pool);
void streams_release(struct streams *streams, struct run_pool *pool);
