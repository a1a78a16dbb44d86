/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The record of actions. Each change is kept for `status` and `top`, and has one line in the log,
 * where repeats for the same program are summarised.
 */
#pragma once

#include "track/snapshot.h"
#include "util/log_repeats.h"

/*
 * The capacity of the log. An action in force is never dropped, so the controllers together must
 * keep fewer than this in force.
 */
#define ACTION_LOG_MAX 4096

struct action_log {
	struct action_log_entry *entries; /* oldest first */
	size_t count;
	size_t closed; /* how many of the entries are no longer in force */
	uint64_t last_id;
	uint64_t changes;
	uint64_t rollbacks;
	bool dry_run;
	struct log_repeats repeats;
};

struct change {
	uint64_t time_ns; /* since the start of the observation */
	const char *setting;
	const char *bdi; /* or NULL */
	const char *target;
	const char *from;
	const char *to;
	/* if false, the change counts as kept from the start, like a value set by policy */
	bool on_trial;
	const char *comm; /* the program that it is for; NULL for a setting that all share */
	const char *container; /* host_cgroup.label of that program, which may be NULL */
	const char *original; /* the value without the agent; NULL if that is @from */
};

/*
 * Logs "setting of target: from -> to: reason", where the reason ends with the container's name if
 * there is one. Returns the action's ID, or 0 if it was not stored.
 */
uint64_t action_log_begin(struct action_log *action_log, const struct change *change,
			  const char *reason, ...) PRINTF(3, 4);

/*
 * Logs an action's outcome. Every outcome except OUTCOME_KEPT ends the action. An @id of 0 is
 * ignored.
 */
void action_log_outcome(struct action_log *action_log, uint64_t id, enum outcome outcome,
			const char *result, ...) PRINTF(4, 5);

/* Records the speed with the change, as a multiple of that at the original value; 0 if unknown. */
void action_log_set_speed(struct action_log *action_log, uint64_t id, double speed);

/* Returns the action if it is in force, or else NULL. It is valid until the next change. */
const struct snapshot_action *action_log_find(const struct action_log *action_log, uint64_t id);

/*
 * Logs a line about @setting and @program that belongs to no action. Lines of the same static @kind
 * count as repeats.
 */
void action_log_remark(struct action_log *action_log, const char *setting, const char *program,
		       const char *kind, const char *format, ...) PRINTF(5, 6);

/* Ends an action without logging: a later change has replaced it, or its file is gone. */
void action_log_supersede(struct action_log *action_log, uint64_t id);

/* Copies the actions and their counts into @snapshot. Returns 0 or -ENOMEM. */
int action_log_snapshot(const struct action_log *action_log, struct snapshot *snapshot);
/* Logs the pending summaries, and frees the actions. */
void action_log_release(struct action_log *action_log);
