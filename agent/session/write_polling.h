/* SPDX-License-Identifier: GPL-2.0-only */
/* Which write streams to ask the kernel about, and when; and the loop that paces write-behind. */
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

/* Before each tick. Returns whether it wants fast ticks. */
bool write_polling_run(struct write_polling *polling, bool last);

/* From here on, what the lanes hand out is started. Returns 0 or -errno. */
int write_polling_start_pacing(struct write_polling *polling, sd_event *loop,
			       struct workers *workers);

/* A queue has got work. */
void write_polling_wake(struct write_polling *polling);
void write_polling_release(struct write_polling *polling);
