/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The daemon's side of `pagepilot pause` and `resume`. A pause replaces the policy with one that
 * forbids everything, so each controller stops in its usual way, and then undoes the journal.
 */
#pragma once

#include "act/undo.h"
#include "control/control.h"
#include "decide/context.h"

struct session;

/* Starts as zeros. */
struct pause {
	struct decide_context *decide;
	const char *state_dir;
	struct policy *forbidding_policy;
	struct undo_remains remains; /* of the latest request to pause */
};

/*
 * Call it before the session opens, with the state directory locked. Sets decide->paused if an
 * earlier daemon was paused in this boot. Logs any failure and returns -errno.
 */
int pause_init(struct pause *pause, struct decide_context *decide, const char *state_dir);
void pause_release(struct pause *pause);

/* Puts decide->loaded_policy in force, unless the daemon is paused. @session may be NULL. */
void pause_apply_policy(const struct pause *pause, struct session *session);

/* Carries out a client's command, and fills in the answer. */
void pause_obey(struct pause *pause, struct session *session, enum control_command command,
		struct pause_state *state);
