/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Prefetch across files. This decides who gets a worker, and how much memory and queue the worker
 * may take. Only the worker can list directories, so it works out what to read.
 */
#pragma once

#include "decide/context.h"
#include "decide/trees/actor.h"

/* Starts as zeros, except for decide and actor. */
struct trees {
	struct decide_context *decide;
	const struct tree_actor *actor; /* NULL in a dry run */
	struct table walks;
	size_t served; /* of those, the ones with a worker */
	uint64_t deferred; /* walks that had to wait for one */
};

/* Takes path misses and ticks. */
void trees_event(struct trees *trees, const struct event *event);

/* Takes a report from the worker that was opened with @key. The last one closes its handle. */
void trees_report(struct trees *trees, uint64_t key, const struct tree_report *report);

/* Closes every handle and frees the table. */
void trees_release(struct trees *trees);

/* Call after a reload. Ends each worker that might read a file which the new policy excludes. */
void trees_follow_policy(struct trees *trees);
