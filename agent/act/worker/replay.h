/* SPDX-License-Identifier: GPL-2.0-only */
/* The messages between the agent, or `warm`, and a replay worker. */
#pragma once

#include "act/worker/worker.h"
#include "history/replay.h"

#define REPLAY_STALE_MAX 512
#define REPLAY_CAUSE_BYTES 128

/* The first message to the worker. Each later message is a struct replay_grant. */
struct replay_target {
	struct replay_order order;
	int list_fd; /* the sender's descriptor for the list, from store_memory_file() */
	uint32_t thread; /* a living thread of process order.pid */
	uint32_t member; /* the thread whose cgroups to join */
	/*
	 * If this is set and order.pid belongs to another user than the list, the worker uses that
	 * process's root directory but the list's user and group IDs. If it is not set, such a
	 * mismatch is an error.
	 */
	bool as_list_owner;
};

/* The worker sends this repeatedly. The message ends after the last used element of @stale. */
struct replay_report {
	struct replay_progress progress;
	bool last;
	char cause[REPLAY_CAUSE_BYTES]; /* why the replay has failed; empty if it has not */
	uint64_t stale[REPLAY_STALE_MAX]; /* as for history_replay_progress() */
};

#define REPLAY_REPORT_MIN_BYTES offsetof(struct replay_report, stale)

extern const struct worker_role replay_role;
