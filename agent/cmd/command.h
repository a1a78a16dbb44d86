/* SPDX-License-Identifier: GPL-2.0-only */
/* A subcommand and its options. Each command's file ends with REGISTER(commands, ...). */
#pragma once

#include "session/options.h"
#include "util/registry.h"

struct command {
	const char *name;
	const char *summary; /* one line, lower case, without a full stop */
	const char *examples; /* whole lines, each indented by two spaces */
	unsigned int options; /* a mask of the option_bit values that the command accepts */
	bool rereads_input; /* it reads --input twice, so a pipe must be copied to a file first */
	int (*run)(const struct options *options); /* returns the exit status */
};

/* Logs what is wrong and returns -EINVAL. argv[0] is the command's name. */
int options_parse(const struct command *command, int argc, char **argv, struct options *options);
void options_print_help(const struct command *command);
