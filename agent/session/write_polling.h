/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Decides which write streams to ask the kernel about, and when. Also runs the loop that paces
 * write-behind.
 */
#pragma once

#include "act/flush.h"
#include "decide/writeback/queues.h"
#include "probe/write_query.h"

struct write_polling {
	struct write_querier querier;
	struct writes *writes;
	struct write_queues *queues; /* NULL unless the command is `run` */
	struct flushers flushers;
	sd_event_source *timer; /* NULL in a dry run */
	uint64_t next_round_ns;
};

/*
 * Queries the streams that are due, or all streams if @last is set. Returns whether frequent ticks
 * are needed.
 */
bool write_polling_run(struct write_polling *polling, bool last);

/* Sets up the timer and workers that write out the queues' ranges. Returns 0 or -errno. */
int write_polling_start_pacing(struct write_polling *polling, sd_event *loop,
			       struct workers *workers);

/* Runs the pacing loop as soon as possible, because a queue has new work. */
void write_polling_wake(struct write_polling *polling);

/* Stops the timer and the workers. */
void write_polling_release(struct write_polling *polling);
