/* SPDX-License-Identifier: GPL-2.0-only */
/* The record of actions: each change is logged in one line, and kept for `status` and `top`. */
#pragma once

#include "track/snapshot.h"

/* Actions in force are never dropped; the controllers together keep fewer than this. */
#define ACTION_LOG_MAX 4096

struct action_log {
	struct action_log_entry *entries; /* oldest first */
	size_t count;
	size_t closed; /* of those, no longer in force */
	uint64_t last_id;
	uint64_t changes;
	uint64_t rollbacks;
	bool dry_run;
};

struct change {
	uint64_t time_ns; /* since the start of the observation */
	const char *setting;
	const char *bdi; /* or NULL */
	const char *target;
	const char *from;
	const char *to;
	bool on_trial; /* else it counts as kept from the start, as a policy's value does */
};

/*
 * Logs "setting of target: from -> to: reason". Returns the action's ID, or 0 if it was not stored.
 */
uint64_t action_log_begin(struct action_log *action_log, const struct change *change,
			  const char *reason, ...) PRINTF(3, 4);

/* Logs the outcome. Any but OUTCOME_KEPT ends the action. An id of 0 is ignored. */
void action_log_outcome(struct action_log *action_log, uint64_t id, enum outcome outcome,
			const char *result, ...) PRINTF(4, 5);

/* Ends an action without logging: a later change has replaced it, or its file is gone. */
void action_log_supersede(struct action_log *action_log, uint64_t id);

/* Copies the actions and their counts into @snapshot. Returns 0 or -ENOMEM. */
int action_log_snapshot(const struct action_log *action_log, struct snapshot *snapshot);
void action_log_release(struct action_log *action_log);
