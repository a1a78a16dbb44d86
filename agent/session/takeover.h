/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What `run` does before it may act: it locks its state directory and its scope, and undoes the
 * journal of a dead agent. With --wait-for-lock it stands by for as long as another agent has
 * either lock. Each function logs its failures.
 */
#pragma once

#include "act/state_dir.h"
#include "probe/scope.h"
#include "session/options.h"

/* Not an exit status: SIGINT or SIGTERM ended the standby. */
#define TAKEOVER_CANCELLED (-1)

struct takeover {
	const struct options *options;
	struct state_dir dir;
	struct scope scope;
	bool stood_by;
	bool scope_locked;
	int scope_fd;
	pid_t holder; /* the agent that was last found to have a lock */
};

/*
 * Checks the privileges, blocks SIGINT and SIGTERM, locks the state directory and undoes an old
 * journal. With --wait-for-lock, also locks the scope. Returns an exit status, or
 * TAKEOVER_CANCELLED.
 */
int takeover_begin(struct takeover *takeover, const struct options *options);

/* Locks the scope, unless that is done or this is a dry run. Returns an exit status. */
int takeover_lock_scope(struct takeover *takeover);

/* Releases both locks. @takeover may be all zeros. */
void takeover_release(struct takeover *takeover);
