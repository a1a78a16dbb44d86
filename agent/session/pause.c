/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/pause.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "act/fetch_protocol.h"
#include "act/flush.h"
#include "act/pause_file.h"
#include "act/tree_protocol.h"
#include "act/worker/replay.h"
#include "session/session.h"
#include "util/log.h"

static const char *const forbidding_settings[] = { "readahead=keep", "prefetch=off",
						   "write_behind=off", "swap_readahead=keep" };

/* The workers that read or write for other programs. */
static const struct {
	const struct worker_role *role;
	const char *name;
} io_workers[] = {
	{ &fetch_role, "prefetch" },	 { &fetch_opener_role, "file-opening" },
	{ &tree_role, "tree prefetch" }, { &replay_role, "replay" },
	{ &flush_role, "write-behind" },
};

void pause_apply_policy(const struct pause *pause, struct session *session)
{
	struct decide_context *decide = pause->decide;

	decide->policy = decide->paused ? pause->forbidding_policy : decide->loaded_policy;
	decide->policy_generation++;
	if (session)
		session_reload(session);
}

int pause_init(struct pause *pause, struct decide_context *decide, const char *state_dir)
{
	const struct policy_input input = { .settings = forbidding_settings,
					    .settings_count = ARRAY_SIZE(forbidding_settings) };
	char error[POLICY_ERROR_BYTES];
	int err = policy_load(&input, &pause->forbidding_policy, error);

	if (err) {
		log_error("%s", error);
		return err;
	}
	pause->decide = decide;
	pause->state_dir = state_dir;
	decide->loaded_policy = decide->policy;
	decide->paused = pause_file_is_set(state_dir);
	if (decide->paused) {
		log_warn(
			"starting paused, as the last agent was; 'pagepilot resume' ends the pause");
		pause_apply_policy(pause, NULL);
	} else {
		/* Remove a file from an earlier boot. */
		pause_file_set(state_dir, false);
	}
	return 0;
}

void pause_release(struct pause *pause)
{
	policy_free(pause->forbidding_policy);
}

/* Appends a clause to the list of what is left. */
PRINTF(2, 3) static void add_left(struct pause_state *state, const char *format, ...)
{
	char clause[PAUSE_TEXT_BYTES];
	size_t length = strlen(state->left);
	va_list args;

	va_start(args, format);
	vsnprintf(clause, sizeof(clause), format, args);
	va_end(args);
	snprintf(state->left + length, sizeof(state->left) - length, "%s%.*s", length ? "; " : "",
		 PAUSE_TEXT_BYTES / 2, clause);
}

static void add_running_work(const struct pause *pause, struct pause_state *state)
{
	const struct workers *workers = pause->decide->workers;

	for (size_t i = 0; workers && i < ARRAY_SIZE(io_workers); i++) {
		size_t count = workers_of_role(workers, io_workers[i].role);

		if (count)
			add_left(state, "%zu %s worker%s not exited, as when a disk hangs", count,
				 io_workers[i].name, count == 1 ? " has" : "s have");
		state->stopping |= count > 0;
	}
	if (pause_file_has_warming(pause->state_dir)) {
		add_left(state, "'pagepilot warm' is still running");
		state->stopping = true;
	}
}

static void add_remains(const struct undo_remains *remains, struct pause_state *state)
{
	if (remains->setting[0])
		add_left(state, "%s could not be restored", remains->setting);
	if (remains->files)
		add_left(state, "the windows of %zu open file%s could not be restored",
			 remains->files, remains->files == 1 ? "" : "s");
	if (remains->unfinished)
		add_left(state, "not every open file could be looked at");
}

/* Sets decide->paused, after recording it for the next daemon. */
static void switch_to(struct pause *pause, bool paused, struct pause_state *state)
{
	int err = pause_file_set(pause->state_dir, paused);

	if (err) {
		snprintf(state->warning, sizeof(state->warning),
			 "cannot record this in %s: %s; after a restart the agent will %s",
			 pause->state_dir, strerror(-err),
			 paused ? "act again" : "be paused again");
		log_warn("%s", state->warning);
	}
	state->changed = pause->decide->paused != paused;
	pause->decide->paused = paused;
}

/* Stops the controllers and, if @undo, undoes the journal. Fills in what is left. */
static void settle(struct pause *pause, struct session *session, bool undo,
		   struct pause_state *state)
{
	struct decide_context *decide = pause->decide;
	const char *path = NULL;
	size_t mappings = session_pause(session, &path);

	if (mappings)
		add_left(
			state,
			"%zu mapping%s a changed window until unmapped, having no descriptor, such as %s",
			mappings, mappings == 1 ? " keeps" : "s keep", path);
	if (state->changed)
		pause_apply_policy(pause, session);
	session_tick(session);
	log_repeats_flush(&decide->action_log.repeats);
	if (undo && decide->journal)
		undo_for_pause(decide->journal, decide->workers->iterator_fd, &pause->remains);
	add_remains(&pause->remains, state);
	if (undo && state->left[0])
		log_warn("paused, but %s", state->left);
	else if (state->changed)
		log_at(LOG_NOTICE, "paused: every change is undone, and the agent only observes");
	add_running_work(pause, state);
}

void pause_obey(struct pause *pause, struct session *session, enum control_command command,
		struct pause_state *state)
{
	struct decide_context *decide = pause->decide;

	if (command != CONTROL_PAUSE_PROGRESS)
		switch_to(pause, command == CONTROL_PAUSE, state);
	if (decide->paused) {
		settle(pause, session, command == CONTROL_PAUSE, state);
	} else if (state->changed) {
		log_at(LOG_NOTICE, "resumed");
		pause_apply_policy(pause, session);
		session_tick(session);
	}
	state->paused = decide->paused;
	state->dry_run = decide->action_log.dry_run;
}
