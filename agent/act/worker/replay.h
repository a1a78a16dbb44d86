/* SPDX-License-Identifier: GPL-2.0-only */
/* The messages between the agent, or `warm`, and a replay worker. */
#pragma once

#include "act/worker/worker.h"
#include "history/replay.h"

#define REPLAY_STALE_MAX 512
#define REPLAY_CAUSE_BYTES 128

/* The first message. Each later one is a struct replay_grant. */
struct replay_target {
	struct replay_order order;
	int list_fd; /* in the sender, from store_memory_file() */
	uint32_t thread; /* of order.pid */
	uint32_t member; /* the thread whose cgroups to join */
	/* order.pid only lends its root. Without this, it must be of the list's user. */
	bool as_list_owner;
};

/* Sent as the replay goes on, cut off after the keys in use. */
struct replay_report {
	struct replay_progress progress;
	bool last;
	char cause[REPLAY_CAUSE_BYTES]; /* why it has failed; empty if it has not */
	uint64_t stale[REPLAY_STALE_MAX]; /* as for history_replay_progress() */
};

#define REPLAY_REPORT_MIN_BYTES offsetof(struct replay_report, stale)

extern const struct worker_role replay_role;
