/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "cmd/command.h"
#include "control/control.h"
#include "util/log.h"

/* A worker exits within milliseconds, unless it waits for a disk. */
#define WORKERS_WAIT_NS (5 * NS_PER_S)
#define POLL_US 20000

/* Pauses the daemon, and waits for its workers to exit. Returns 0 or -errno. */
static int pause_and_wait(const char *state_dir, struct pause_state *state)
{
	int err = control_send(state_dir, CONTROL_PAUSE, state);
	uint64_t deadline_ns = monotonic_ns() + WORKERS_WAIT_NS;
	bool changed = state->changed;

	if (state->warning[0])
		log_warn("%s", state->warning);
	while (!err && state->stopping && monotonic_ns() < deadline_ns) {
		usleep(POLL_US);
		err = control_send(state_dir, CONTROL_PAUSE_PROGRESS, state);
	}
	state->changed = changed;
	return err;
}

static int run_pause(const struct options *options)
{
	struct pause_state state = { 0 };
	int err = pause_and_wait(options->state_dir, &state);

	if (err) {
		log_error("%s: %s%s", options->state_dir, control_error(err),
			  err == -ESRCH ?
				  "; if one was killed, 'pagepilot restore' undoes its changes" :
				  "");
	} else if (!state.paused) {
		log_error("somebody resumed the agent before the pause was complete");
	} else if (state.left[0]) {
		log_error("the agent is paused, but %s", state.left);
	} else {
		log_info("%s: %s until 'pagepilot resume'",
			 state.changed ? "paused" : "already paused",
			 state.dry_run ? "this dry run had changed nothing, and decides nothing" :
					 "every change is undone, and the agent only observes");
		return EXIT_SUCCESS;
	}
	return EXIT_FAILURE;
}

static const struct command pause_command = {
	.name = "pause",
	.summary = "make the running agent undo its changes and only observe",
	.examples = "  sudo pagepilot pause\n",
	.options = OPT_STATE_DIR,
	.run = run_pause,
};
REGISTER(commands, pause_command);
