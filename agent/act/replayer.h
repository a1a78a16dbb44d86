/* SPDX-License-Identifier: GPL-2.0-only */
/* Runs replays in workers: for the history controller, and for `warm`. */
#pragma once

#include "act/worker/replay.h"

struct replay_job;

/* Starts as zeros, except for workers, report and context. */
struct replayer {
	struct workers *workers;
	/*
	 * After a report with @last set, the job must be passed to replayer_stop(), either in this
	 * callback or later.
	 */
	void (*report)(void *context, uint64_t tag, const struct replay_report *report,
		       size_t stale_count);
	void *context;
};

/*
 * Starts a worker that replays @entry. The caller need not set @target's list_fd. @tag is passed to
 * the report callback. Returns the job, or returns NULL and sets *cause.
 */
struct replay_job *replayer_start(struct replayer *replayer, uint64_t tag,
				  const struct history_entry *entry,
				  const struct replay_target *target, const char **cause);

uint32_t replayer_worker_pid(const struct replay_job *job);
void replayer_grant(struct replay_job *job, const struct replay_grant *grant);

/* Ends the worker and frees @job. */
void replayer_stop(struct replay_job *job);
