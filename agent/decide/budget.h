/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Each disk's budget of queueing delay, which readahead windows and prefetch share. It applies
 * while the disk has a neighbour: somebody who waits for small reads, direct reads or syncs there.
 */
#pragma once

#include "decide/context.h"
#include "track/reads.h"

/* Takes note of neighbours, and starts a new round of claims at each tick. Before any controller.
 */
void budget_event(struct decide_context *decide, const struct reads *reads,
		  const struct event *event);

/* Takes note of sequential readers, and of the readers of short files that queue behind them. */
void budget_window(struct decide_context *decide, const struct read_file *file,
		   const struct window_event *window);

/* The file's reader has just waited, and no controller will lengthen its own queue. */
void budget_note_neighbour(struct decide_context *decide, const struct read_file *file);

/* The file's reader has become a stream, so the lookups that led up to that were no neighbour's. */
void budget_note_stream(struct decide_context *decide, const struct read_file *file);

/*
 * Bulk reads on @device are for the benefit of @pid, so for the next second its cache misses there
 * are no neighbour's. Its direct reads and syncs still are.
 */
void budget_note_served(struct decide_context *decide, const struct host_device *device,
			uint32_t pid);

enum budget_user {
	BUDGET_READAHEAD,
	BUDGET_PREFETCH,
	BUDGET_BULK, /* reads whole regions or trees; each claim is one such job */
	BUDGET_USERS,
};

/* Once for each tick: this many streams keep requests queued on the device. */
void budget_claim(struct decide_context *decide, const struct host_device *device,
		  enum budget_user user, uint32_t streams);

/*
 * The largest window that each of a user's streams may have, two windows being in flight;
 * UINT64_MAX if there is no neighbour. streams is the user's count, if it is newer than its last
 * claim. budget_ns is the policy's latency_budget.
 */
uint64_t budget_window_bytes(const struct decide_context *decide, const struct host_device *device,
			     enum budget_user user, uint32_t streams, uint64_t budget_ns);

/* The window of another process's stream that is waiting for the file's disk; 0 if there is none.
 */
uint64_t budget_rival_window_bytes(const struct decide_context *decide,
				   const struct read_file *file);

/*
 * The bytes that each BUDGET_BULK job may keep in flight: together enough to fill the device, or
 * less while it has a neighbour. It can be 0. A small request counts as budget_request_bytes().
 */
uint64_t budget_bulk_bytes(const struct decide_context *decide, const struct host_device *device,
			   uint64_t budget_ns);

/* The size of a transfer that would occupy the device as long as a scattered read of @bytes. */
uint64_t budget_request_bytes(const struct decide_context *decide, const struct host_device *device,
			      uint64_t bytes);
