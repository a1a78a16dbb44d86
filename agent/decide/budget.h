/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Each disk has a budget of queueing delay, which readahead windows and prefetch share. The budget
 * applies while the disk has a neighbour: a process that waits there for small reads, direct reads
 * or syncs.
 */
#pragma once

#include "decide/context.h"
#include "track/reads.h"

/*
 * Records neighbours' I/O, and starts a new round of claims at each tick. Call it for each event
 * before any controller sees the event.
 */
void budget_event(struct decide_context *decide, const struct reads *reads,
		  const struct event *event);

/*
 * Records sequential readers that wait for a disk. A reader of a short file that queues behind one
 * of them is recorded as a neighbour.
 */
void budget_window(struct decide_context *decide, const struct read_file *file,
		   const struct window_event *window);

/*
 * Records the file's reader as a neighbour. Call it when that reader has just waited, and no
 * controller will give it a larger window or prefetch for it.
 */
void budget_note_neighbour(struct decide_context *decide, const struct read_file *file);

/*
 * Stops counting the file's reader as a neighbour, because it has turned out to be a stream. Its
 * earlier small reads were only the start of that stream.
 */
void budget_note_stream(struct decide_context *decide, const struct read_file *file);

/*
 * Records that bulk reads on @device are being made for @pid. For the next second, that process's
 * cache misses there do not make it a neighbour. Its direct reads and syncs still do.
 */
void budget_note_served(struct decide_context *decide, const struct host_device *device,
			uint32_t pid);

/*
 * Records that a useful prefetch of @file has ended. For the next second, its reader's misses in
 * that file do not make it a neighbour: a reader that starts another pass is soon served again.
 */
void budget_note_prefetch_ended(struct decide_context *decide, const struct read_file *file);

/* The time that a bulk job takes to notice a completion and have its next request issued. */
#define BULK_REACTION_NS NS_PER_MS

enum budget_user {
	BUDGET_READAHEAD,
	BUDGET_PREFETCH,
	BUDGET_BULK, /* reads whole regions or trees; each claim is one such job */
	BUDGET_USERS,
};

/*
 * Reports that @user has @streams streams that keep requests queued on @device. Call it once for
 * each tick.
 */
void budget_claim(struct decide_context *decide, const struct host_device *device,
		  enum budget_user user, uint32_t streams);

/* Returns how many shares of the device's budget prefetch of any kind claimed in the last round. */
uint32_t budget_prefetch_claims(const struct decide_context *decide,
				const struct host_device *device);

/*
 * Returns the largest window that each of @user's streams may have, given that a stream keeps two
 * windows in flight; or UINT64_MAX if the disk has no neighbour. @streams is the user's present
 * number of streams, which counts if it exceeds the last claim. @budget_ns is the policy's
 * latency_budget.
 */
uint64_t budget_window_bytes(const struct decide_context *decide, const struct host_device *device,
			     enum budget_user user, uint32_t streams, uint64_t budget_ns);

/*
 * If a stream of another process is waiting for the file's disk, returns that stream's window.
 * Otherwise returns 0.
 */
uint64_t budget_rival_window_bytes(const struct decide_context *decide,
				   const struct read_file *file);

/*
 * Returns the bytes that each BUDGET_BULK job may keep in flight. Together the jobs get enough to
 * saturate the device, or less while it has a neighbour. The result can be 0. Charge a small
 * request against it at the size that budget_request_bytes() returns.
 */
uint64_t budget_bulk_bytes(const struct decide_context *decide, const struct host_device *device,
			   uint64_t budget_ns);

/* The size of a transfer that would occupy the device as long as a scattered read of @bytes. */
uint64_t budget_request_bytes(const struct decide_context *decide, const struct host_device *device,
			      uint64_t bytes);
