/* SPDX-License-Identifier: GPL-2.0-only */
/* Replays lists in the foreground, for `warm`. It needs no running agent, and changes no list. */
#pragma once

#include "session/options.h"

/*
 * Replays the lists of options->cgroups and of the cgroups below them, one after another, and logs
 * its progress. Returns the exit status.
 */
int warming_run(const struct options *options);
