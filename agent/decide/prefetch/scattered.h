/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Prefetch for scattered reads. When the processes of a cgroup keep missing in part of a file, in
 * any order, that part is read in whole. This happens once their waiting time approaches the time
 * that the bulk read takes. docs/prefetch.md describes the rules.
 */
#pragma once

#include "decide/explanation.h"
#include "decide/prefetch/payoff.h"

#define SCATTERED_JOBS_MAX 16

struct missed_file;

struct scattered {
	struct decide_context *decide;
	struct reads *reads;
	const struct prefetch_actor *actor; /* NULL in a dry run */
	struct table files;
	TAILQ_HEAD(, missed_file) by_last_miss;
	struct table jobs;
	struct payoffs payoffs;
	struct table wait_shares; /* for decide/prefetch/wait_shares.h */
	uint64_t last_tag;
};

void scattered_init(struct scattered *scattered, struct decide_context *decide, struct reads *reads,
		    const struct prefetch_actor *actor);
/* Closes every handle, and frees the tables. */
void scattered_release(struct scattered *scattered);

/*
 * Call these after the tracker and the budget have seen the event. Do not pass a miss for which
 * prefetch_window() returned true.
 */
void scattered_event(struct scattered *scattered, const struct event *event);
void scattered_window(struct scattered *scattered, struct read_file *file,
		      const struct window_event *window, const struct step *step);

/* Advances each job whose poll is due. */
void scattered_poll(struct scattered *scattered, uint64_t now_ns);

/* When the next poll is due, or 0 if nothing is being read in. */
uint64_t scattered_next_poll_ns(const struct scattered *scattered);

/* Adds a clause on why the file is or is not being read in, if it has had scattered misses. */
void scattered_explain(const struct scattered *scattered, struct explanation *explanation);
