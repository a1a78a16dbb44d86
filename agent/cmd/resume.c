/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "act/pause_file.h"
#include "act/state_dir.h"
#include "cmd/command.h"
#include "control/control.h"
#include "util/log.h"

/* Ends a pause that has outlasted its daemon. The lock keeps a new one from starting meanwhile. */
static int resume_without_daemon(const char *state_dir)
{
	struct state_dir dir;
	int err;

	if (state_dir_open(state_dir, false, &dir))
		return EXIT_FAILURE;
	err = pause_file_set(state_dir, false);
	state_dir_close(&dir);
	if (err)
		log_error("cannot end the pause that is recorded in %s: %s", state_dir,
			  strerror(-err));
	else
		log_info("no agent is running; the pause is ended, so the next one will act");
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int run_resume(const struct options *options)
{
	struct pause_state state;
	int err = control_send(options->state_dir, CONTROL_RESUME, &state);

	if (err == -ESRCH && pause_file_is_set(options->state_dir))
		return resume_without_daemon(options->state_dir);
	if (err) {
		log_error("%s: %s", options->state_dir, control_error(err));
		return EXIT_FAILURE;
	}
	if (state.warning[0])
		log_warn("%s", state.warning);
	log_info("%s%s", state.changed ? "resumed" : "the agent was not paused",
		 state.dry_run ? "; it is a dry run, and changes nothing" : "");
	return EXIT_SUCCESS;
}

static const struct command resume_command = {
	.name = "resume",
	.summary = "let a paused agent act again",
	.examples = "  sudo pagepilot resume\n",
	.options = OPT_STATE_DIR,
	.run = run_resume,
};
REGISTER(commands, resume_command);
