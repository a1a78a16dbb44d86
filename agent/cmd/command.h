/* SPDX-License-Identifier: GPL-2.0-only */
/* A subcommand and its options. Each command's file ends with REGISTER(commands, ...). */
#pragma once

#include "session/options.h"
#include "util/registry.h"

struct command {
	const char *name;
	const char *summary; /* one line, lower case, without a full stop */
	const char *examples; /* whole lines, each indented by two spaces */
	unsigned int options; /* the ones that it takes */
	bool rereads_input; /* so --input from a pipe has to be copied to a file first */
	int (*run)(const struct options *options); /* returns the exit status */
};

/* Logs what is wrong and returns -EINVAL. argv[0] is the command's name. */
int options_parse(const struct command *command, int argc, char **argv, struct options *options);
void options_print_help(const struct command *command);
