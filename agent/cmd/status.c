/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/status.h"

#include <stdlib.h>

#include "cmd/command.h"
#include "control/control.h"
#include "diagnose/findings.h"
#include "util/log.h"
#include "view/snapshot_json.h"

static int print_json(struct snapshot *snapshot)
{
	char *text = findings_add(snapshot) ? NULL : snapshot_to_json(snapshot, true);

	if (!text) {
		log_error("out of memory");
		return EXIT_FAILURE;
	}
	puts(text);
	free(text);
	return EXIT_SUCCESS;
}

static int run_status(const struct options *options)
{
	const struct snapshot_request request = { .max_files = CONTROL_FILES_MAX };
	struct snapshot *snapshot;
	int err = control_query(options->state_dir, &request, &snapshot), status = EXIT_SUCCESS;

	if (err) {
		log_error("%s: %s", options->state_dir, control_error(err));
		return EXIT_FAILURE;
	}
	if (options->given & OPT_JSON)
		status = print_json(snapshot);
	else
		status_print(stdout, snapshot);
	snapshot_free(snapshot);
	return status;
}

static const struct command status_command = {
	.name = "status",
	.summary = "show the running agent's changes, with their reasons and outcomes",
	.examples = "  sudo pagepilot status\n"
		    "  sudo pagepilot status --json | jq '.actions[] | select(.in_force)'\n"
		    "  sudo pagepilot status --json | jq '.files[] | {path, tuning}'\n",
	.options = OPT_STATE_DIR | OPT_JSON,
	.run = run_status,
};
REGISTER(commands, status_command);
