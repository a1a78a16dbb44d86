/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reads ahead for the readers that the kernel cannot serve: backward, strided, and sequential ones
 * whose own window cannot be raised. docs/prefetch.md describes the rules.
 */
#pragma once

#include "decide/budget.h"
#include "decide/prefetch/stream.h"
#include "decide/prefetch/waitlist.h"

#define PREFETCH_FILES_MAX 64

struct prefetch_actor {
	/* Returns a handle, or NULL and a cause. prefetch_worker_ended() may follow at any time. */
	void *(*open)(void *context, const struct read_file *file, const char **cause);
	/* -EAGAIN if the worker is behind. */
	int (*fetch)(void *handle, const struct prefetch_order *order);
	void (*close)(void *handle);
	void (*ask)(void *context, const struct read_query *request);
	void *context;
	/* Of the reader's cgroups; UINT64_MAX for none. The function may be NULL. */
	uint64_t (*memory_limit_bytes)(void *handle);
};

struct prefetch {
	struct decide_context *decide;
	struct reads *reads;
	const struct prefetch_actor *actor; /* NULL in a dry run */
	struct table files;
	struct table pauses; /* for decide/prefetch/pauses.h */
	struct waitlist waitlist;
	uint64_t last_tag;
};

void prefetch_release(struct prefetch *prefetch);

/* Call these after the tracker and the budget have seen the event. */
void prefetch_event(struct prefetch *prefetch, const struct event *event);
void prefetch_window(struct prefetch *prefetch, struct read_file *file,
		     const struct window_event *window, const struct step *step);

/* Asks where the readers are, for those that are due. */
void prefetch_poll(struct prefetch *prefetch, uint64_t now_ns);

/* When the next one is due, or 0 if nothing is being prefetched. */
uint64_t prefetch_next_poll_ns(const struct prefetch *prefetch);

enum prefetch_end {
	PREFETCH_READER_LEFT,
	PREFETCH_DISMISSED, /* somebody has told the worker to end */
	PREFETCH_FAILED,
};

void prefetch_worker_ended(struct prefetch *prefetch, uint64_t file_id, enum prefetch_end end,
			   const char *why);
