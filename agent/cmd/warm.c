/* SPDX-License-Identifier: GPL-2.0-only */
#include "cmd/command.h"
#include "session/warming.h"
#include "util/log.h"

static int run_warm(const struct options *options)
{
	if (!options->cgroups.count) {
		log_error("say whose history to replay with --cgroup; see 'pagepilot warm --help'");
		return EXIT_USAGE;
	}
	return warming_run(options);
}

static const struct command warm_command = {
	.name = "warm",
	.summary = "read what is remembered for a cgroup into the cache, and wait for it",
	.examples = "  sudo pagepilot warm --cgroup /system.slice/postgresql.service\n"
		    "  sudo pagepilot warm --cgroup /system.slice/search.service --duration 2m\n",
	.options = OPT_CGROUP | OPT_DEVICE | OPT_DURATION | OPT_POLICY | OPT_HISTORY_DIR |
		   OPT_HOST_ROOT | OPT_STATE_DIR,
	.run = run_warm,
};
REGISTER(commands, warm_command);
