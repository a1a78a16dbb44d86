/* SPDX-License-Identifier: GPL-2.0-only */
/* Which write streams to ask the kernel about, and when; and the loop that paces write-behind. */
#pragma once

#include "act/flush.h"
#include "decide/writeback/queues.h"
#include "probe/write_query.h"

struct write_visits {
	struct write_visitor visitor;
	struct writes *writes;
	struct write_lanes *lanes; /* NULL unless the command is `run` */
	struct flushers flushers;
	sd_event_source *timer; /* NULL in a dry run */
	uint64_t next_round_ns;
};

/* Before each tick. Returns whether it wants fast ticks. */
bool write_visits_poll(struct write_visits *visits, bool last);

/* From here on, what the lanes hand out is started. Returns 0 or -errno. */
int write_visits_start_pacing(struct write_visits *visits, sd_event *loop, struct workers *workers);

/* A lane has got work. */
void write_visits_wake(struct write_visits *visits);
void write_visits_release(struct write_visits *visits);
