/* SPDX-License-Identifier: GPL-2.0-only */
/* Recordings that come from standard input or a pipe. */
#pragma once

#include "cmd/command.h"

/*
 * Makes @options->input a path that @command can open as often as it needs to: "-" becomes
 * standard input, and a pipe is copied to an unnamed temporary file if it has to be read twice.
 * The descriptors stay open until the process ends. Logs any failure and returns the exit status.
 */
int input_prepare(const struct command *command, struct options *options);
