/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reads ahead for the streams that the kernel's readahead does not serve. Those are backward
 * streams, strided streams, and sequential streams whose readahead is off or whose limit cannot be
 * raised. docs/prefetch.md describes the rules.
 */
#pragma once

#include "decide/budget.h"
#include "decide/explanation.h"
#include "decide/prefetch/stream.h"
#include "decide/prefetch/waitlist.h"

#define PREFETCH_FILES_MAX 64

struct prefetch {
	struct decide_context *decide;
	struct reads *reads;
	const struct prefetch_actor *actor; /* NULL in a dry run */
	struct table files;
	struct table pauses; /* for decide/prefetch/pauses.h */
	struct waitlist waitlist;
	uint64_t last_tag;
};

/* Closes every handle, and frees the tables. */
void prefetch_release(struct prefetch *prefetch);

/* Call these after the tracker and the budget have seen the event. */
void prefetch_event(struct prefetch *prefetch, const struct event *event);
/* Handles a window event, and returns whether it belongs to a stream that prefetch serves. */
bool prefetch_window(struct prefetch *prefetch, struct read_file *file,
		     const struct window_event *window, const struct step *step);

/* Queries the position of each reader whose poll is due. */
void prefetch_poll(struct prefetch *prefetch, uint64_t now_ns);

/* When the next poll is due, or 0 if nothing is being prefetched. */
uint64_t prefetch_next_poll_ns(const struct prefetch *prefetch);

/*
 * Adds a clause on why the file is or is not being prefetched. Returns false, and adds none, if it
 * is not read as a stream that this controller serves.
 */
bool prefetch_explain(struct prefetch *prefetch, struct explanation *explanation);
