/* SPDX-License-Identifier: GPL-2.0-only */
/* Adds up the time that threads sleep for reads, by process, file and cgroup. */
#pragma once

#include "track/reads.h"

#define WAITING_PROCESSES_MAX 4096

struct waits {
	struct reads *reads;
	struct table processes;
	uint64_t forgotten_processes;
};

/* Call it after the host and the read tracker have seen the event. */
void waits_event(struct waits *waits, const struct event *event);

/* Adds the request->max_files processes that have waited longest. Returns 0 or -ENOMEM. */
int waits_snapshot(const struct waits *waits, const struct snapshot_request *request,
		   struct snapshot *snapshot);

/* Frees the processes, and drops their holds on cgroups. */
void waits_release(struct waits *waits);
