/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/worker/worker.h"
#include "cmd/command.h"
#include "cmd/input.h"
#include "util/log.h"

REGISTRY(commands);

static void print_usage(FILE *out)
{
	const struct command *command;

	fputs("pagepilot shows what readahead and writeback do to each file, and fixes it.\n\n"
	      "Usage: pagepilot COMMAND [OPTION]...\n\nCommands:\n",
	      out);
	registry_for_each(commands, command)
		fprintf(out, "  %-9s %s\n", command->name, command->summary);
	fputs("\nStart with 'sudo pagepilot report'. 'pagepilot COMMAND --help' has examples.\n",
	      out);
}

static int run_command(const struct command *command, int argc, char **argv)
{
	struct options options;

	if (options_parse(command, argc, argv, &options))
		return EXIT_USAGE;
	if (options.given & OPT_HELP) {
		options_print_help(command);
		return EXIT_SUCCESS;
	}
	log_set_verbose(options.given & OPT_VERBOSE);
	return input_prepare(command, &options) ?: command->run(&options);
}

static int dispatch(int argc, char **argv)
{
	const struct command *command;

	if (argc < 2) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
		print_usage(stdout);
		return EXIT_SUCCESS;
	}
	if (argc == 3 && !strcmp(argv[1], WORKER_OPTION))
		return worker_main(argv[2]);
	if (!strcmp(argv[1], "--version")) {
		puts("pagepilot " PAGEPILOT_VERSION);
		return EXIT_SUCCESS;
	}
	registry_for_each(commands, command)
		if (!strcmp(argv[1], command->name))
			return run_command(command, argc - 1, argv + 1);
	log_error("unknown command '%s'; 'pagepilot --help' lists them", argv[1]);
	return EXIT_USAGE;
}

/*
 * If a standard stream is closed, the next file to be opened would take its number, and would then
 * receive the log or the output. So fill each such number with an O_PATH descriptor, on which reads
 * and writes fail as they do on a closed one.
 */
static void reserve_standard_streams(void)
{
	int fd;

	do
		fd = open("/", O_PATH);
	while (fd >= 0 && fd <= STDERR_FILENO);
	if (fd >= 0)
		close(fd);
}

int main(int argc, char **argv)
{
	int status;

	reserve_standard_streams();
	status = dispatch(argc, argv);
	log_flush();
	if ((fflush(stdout) || ferror(stdout)) && errno != EPIPE && status == EXIT_SUCCESS) {
		log_error("cannot write the output: %s", strerror(errno));
		return EXIT_FAILURE;
	}
	return status;
}
