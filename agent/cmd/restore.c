/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "act/undo.h"
#include "cmd/command.h"
#include "control/wire.h"
#include "probe/namespaces.h"
#include "util/log.h"

static int restore(const struct options *options)
{
	struct state_dir dir;
	int found;

	/*
	 * In a pid namespace the tuned processes would look dead, and their files would stay tuned.
	 */
	if (namespaces_join_host())
		return EXIT_FAILURE;
	found = state_dir_open(options->state_dir, false, &dir);
	if (found == -ENOENT) {
		found = 0;
	} else if (!found) {
		found = undo_leftovers(&dir);
		unlinkat(dir.fd, WIRE_SOCKET_NAME, 0);
		state_dir_close(&dir);
	}
	if (found >= 0)
		log_info(found ? "the journal is undone" : "nothing to restore");
	return found < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct command restore_command = {
	.name = "restore",
	.summary = "undo the changes of an agent that was killed",
	.examples = "  sudo pagepilot restore\n",
	.options = OPT_STATE_DIR,
	.run = restore,
};
REGISTER(commands, restore_command);
