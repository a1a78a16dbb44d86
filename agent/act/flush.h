/* SPDX-License-Identifier: GPL-2.0-only */
/* Starts writeback of ranges of other programs' files, through one worker for each device. */
#pragma once

#include "act/worker/worker.h"
#include "util/table.h"
#include "write_abi.h"

struct flush_request {
	uint64_t inode_id;
	uint64_t offset_bytes;
	uint64_t bytes;
	/*
	 * With fd: the process and descriptor where the file was last seen open. pid is 0 if the
	 * file is closed.
	 */
	uint32_t pid;
	uint32_t fd;
	bool locked;
	struct write_location location;
};

/* @err is 0, -ENOENT if the file cannot be found, -EWOULDBLOCK if it is leased, or -errno. */
typedef void flush_answer_fn(void *context, const char *bdi, int err);

struct flushers {
	struct workers *workers;
	flush_answer_fn *answer;
	void *context;
	struct table table;
};

/*
 * Sends a request to the bdi's worker, which must have no request outstanding. Returns 0, after
 * which flushers->answer is called once, or -errno.
 */
int flush_start(struct flushers *flushers, const char *bdi, const struct flush_request *request);

/* Call periodically. Stops idle workers, and fails hung requests with -ETIMEDOUT. */
void flushers_review(struct flushers *flushers);

/* Stops the workers that have no request outstanding. */
void flushers_stop_idle(struct flushers *flushers);

/* Stops every worker. Pending requests get no answer. */
void flushers_release(struct flushers *flushers);

extern const struct worker_role flush_role;
