/* SPDX-License-Identifier: GPL-2.0-only */
/* What `run` gives to every controller: the policy, the action log, and the means to act. */
#pragma once

#include <errno.h>

#include "decide/action_log.h"
#include "decide/memory.h"
#include "decide/savings.h"
#include "policy/policy.h"
#include "track/reads.h"

/*
 * Returned when the undo journal is full. It differs from -ENOSPC, which means that the state
 * directory's file system is full.
 */
#define DECIDE_JOURNAL_FULL (-EXFULL)

struct journal;
struct workers;

/* Enough for the files that are read at one time, so that a lookup is seldom repeated. */
#define CACHED_POLICIES 256

struct cached_policy {
	uint64_t key;
	uint64_t generation;
	struct policy_values values;
};

struct decide_context {
	const struct policy *policy; /* replaced on reload: keep no pointer into it */
	/* starts at 1, and rises whenever a policy lookup may give a different answer */
	uint64_t policy_generation;
	/*
	 * The policy that was loaded from the files. While the agent is paused, @policy instead
	 * points to a policy that forbids every change. Otherwise this field equals @policy, or is
	 * NULL.
	 */
	const struct policy *loaded_policy;
	bool paused;
	struct action_log action_log;
	struct host *host;
	struct journal *journal; /* for act/knob.h; NULL in a dry run, which changes nothing */
	struct workers *workers; /* for act/worker/worker.h; NULL in a dry run */
	uint64_t salt; /* hashed into the file and process identifiers in events */
	bool scoped_to_devices; /* --device was given */
	bool scoped_to_processes; /* --pid or --cgroup was given: change no shared setting */
	struct table budgets; /* for decide/budget.h */
	struct table served; /* also for decide/budget.h */
	struct memory_guard memory;
	struct savings savings;
	struct table replayed; /* for decide_is_replayed() */

	uint64_t container_namings; /* host->container_namings when decide_follow_pods() last ran */
	struct cached_policy cached_policies[CACHED_POLICIES]; /* for decide_policy() */
};

/* Frees the action log and the budgets. */
void decide_release(struct decide_context *decide);

/* Call after each host_event(). Raises policy_generation if a pod's name may change a lookup. */
void decide_follow_pods(struct decide_context *decide);

/* Describes the processes of @cgroup on @bdi for policy_lookup(). Valid until the next event. */
struct policy_subject decide_subject(const struct host_cgroup *cgroup, const char *bdi);

/* The policy in force for a file. The result is valid until the next call. */
const struct policy_values *decide_policy(struct decide_context *decide,
					  const struct read_file *file);

/* The policy from the files, which decides what is observed even while the agent is paused. */
static inline const struct policy *decide_loaded_policy(const struct decide_context *decide)
{
	return decide->loaded_policy ?: decide->policy;
}

#define DECIDE_PAUSED_TEXT "the agent is paused"

/* For the log, when the policy has ended a change: returns @cause, unless a pause is the cause. */
static inline const char *decide_policy_cause(const struct decide_context *decide,
					      const char *cause)
{
	return decide->paused ? DECIDE_PAUSED_TEXT : cause;
}

/* Notes that process @pid's remembered files are being read back for it. */
void decide_note_replayed(struct decide_context *decide, uint32_t pid);

/* Notes that the replay has ended, so whatever the process still misses was not in its list. */
void decide_end_replayed(struct decide_context *decide, uint32_t pid);

/*
 * Whether a replay is under way for @pid. Only its waits for directory listings may then start tree
 * prefetch.
 */
bool decide_is_replayed(const struct decide_context *decide, uint32_t pid);

/* Adds the action log to @snapshot. Returns 0 or a negative errno. */
int decide_snapshot(const struct decide_context *decide, struct snapshot *snapshot);

/*
 * Whether events were lost at or after @since_ns. If so, measurements from that time on are
 * incomplete and must not be acted on.
 */
bool decide_lost_events_since(const struct decide_context *decide, uint64_t since_ns);

/* As strerror() for a negative errno, but also knows DECIDE_JOURNAL_FULL. */
const char *decide_strerror(int err);
