/* SPDX-License-Identifier: GPL-2.0-only */
/* Gives each input, as a recording, to one of the commands that read them. */
#include "recording_fuzz.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include "cmd/command.h"
#include "simulate/readahead.h"

REGISTRY(commands);

/* One for each input, chosen by its checksum: all of them each time would be many times slower. */
static const struct invocation {
	const char *command;
	unsigned int flags;
} invocations[] = {
	{ "report", 0 },
	{ "report", OPT_JSON },
	{ "trace", 0 },
	{ "trace", OPT_JSON },
	{ "top", OPT_BATCH },
	{ "run", OPT_DRY_RUN },
	{ "run", OPT_DRY_RUN | OPT_SET },
	{ "simulate", 0 },
	{ "simulate", OPT_JSON },
};

const char *fuzz_file(const uint8_t *data, size_t size)
{
	static char path[32];
	static int fd = -1;

	if (fd < 0) {
		fd = memfd_create("input", 0);
		snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	}
	if (ftruncate(fd, 0) || pwrite(fd, data, size, 0) != (ssize_t)size)
		abort();
	return path;
}

static const struct command *command_named(const char *name)
{
	const struct command *command;

	registry_for_each(commands, command)
		if (!strcmp(command->name, name))
			return command;
	abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct invocation *invocation =
		&invocations[adler32(1, data, size) % ARRAY_SIZE(invocations)];
	const struct options options = {
		.given = OPT_INPUT | invocation->flags,
		.input = fuzz_file(data, size),
		.algorithm = algorithm_name(size % (ALGORITHM_UNCONSUMED + 1)),
		.settings = { { "write_behind=sequential" }, !!(invocation->flags & OPT_SET) },
		.config_dir = "/nonexistent",
		.state_dir = "/nonexistent"
	};
	sigset_t mask;
	int status;

	/* A session blocks the signals that end it, and the fuzzer must stay interruptible. */
	sigprocmask(SIG_SETMASK, NULL, &mask);
	status = command_named(invocation->command)->run(&options);
	sigprocmask(SIG_SETMASK, &mask, NULL);
	/* Bad usage would mean that the input was never read. */
	if (status != EXIT_SUCCESS && status != EXIT_FAILURE)
		abort();
	return 0;
}
