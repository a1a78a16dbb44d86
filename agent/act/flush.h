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
	uint32_t pid; /* and fd: where it was last seen open; 0 if it is closed */
	uint32_t fd;
	bool locked;
	struct write_location location;
};

/* err is 0; -ENOENT, it cannot be reached; -EWOULDBLOCK, it is leased; or another -errno. */
typedef void flush_answer_fn(void *context, const char *bdi, int err);

struct flushers {
	struct workers *workers;
	flush_answer_fn *answer;
	void *context;
	struct table table;
};

/* One at a time for each bdi. Unless it fails, the answer follows, however late. */
int flush_start(struct flushers *flushers, const char *bdi, const struct flush_request *request);

/* Now and then: ends the workers that are idle, and gives up on those that hang. */
void flushers_review(struct flushers *flushers);
void flushers_release(struct flushers *flushers);

extern const struct worker_role flush_role;
