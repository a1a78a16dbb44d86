/* SPDX-License-Identifier: GPL-2.0-only */
/* Tracks the time that new processes wait while they load their code. */
#pragma once

#include "track/reads.h"

#define STARTS_MAX 1024

/* Set @reads and @recent_ns, and zero the rest. */
struct starts {
	struct reads *reads;
	uint64_t recent_ns; /* a start that ended longer ago is forgotten */
	struct table processes;
	uint64_t untracked; /* events that found the table full */
};

/* Call it after the host and the read tracker have seen the event. */
void starts_event(struct starts *starts, const struct event *event);

/* Adds a row for each process that has waited mostly for code. Returns 0 or -ENOMEM. */
int starts_snapshot(const struct starts *starts, struct snapshot *snapshot);

/* Frees the table, and drops its holds on cgroups. */
void starts_release(struct starts *starts);
