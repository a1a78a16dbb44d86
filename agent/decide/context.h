/* SPDX-License-Identifier: GPL-2.0-only */
/* What every decider is given by `run`. */
#pragma once

#include <errno.h>

#include "decide/action_log.h"
#include "decide/memory.h"
#include "policy/policy.h"
#include "track/reads.h"

/* An actor's error if the journal has no place left. -ENOSPC is about the state directory. */
#define DECIDE_JOURNAL_FULL (-EXFULL)

struct journal;
struct workers;

struct decide_context {
	const struct policy *policy; /* replaced on reload: keep no pointer into it */
	uint64_t policy_generation; /* from 1; rises whenever a lookup may give another answer */
	struct action_log action_log;
	struct host *host;
	struct journal *journal; /* for act/knob.h; NULL in a dry run, which changes nothing */
	struct workers *workers; /* for act/worker/worker.h; NULL in a dry run */
	uint64_t salt; /* of the identifiers in events */
	bool scoped_to_devices; /* --device was given */
	bool scoped_to_processes; /* --pid or --cgroup was: leave alone what reaches others */
	struct table budgets; /* for decide/budget.h */
	struct table served; /* also for decide/budget.h */
	struct memory_guard memory;

	/* The last policy lookup: files come in crowds from one cgroup and device. */
	uint64_t cached_key;
	uint64_t cached_generation;
	struct policy_values cached_policy;
};

/* Frees the action log and the budgets. */
void decide_release(struct decide_context *decide);

/* The policy in force for a file. The result is valid until the next call. */
const struct policy_values *decide_policy(struct decide_context *decide,
					  const struct read_file *file);

int decide_snapshot(const struct decide_context *decide, struct snapshot *snapshot);

/* Whether events were lost at or after this time, so that nothing since may be acted on. */
bool decide_lost_events_since(const struct decide_context *decide, uint64_t since_ns);

/* Why an actor has failed, for the log. */
const char *decide_strerror(int err);
