/* SPDX-License-Identifier: GPL-2.0-only */
/* Reads the state of memory from /proc and from memory cgroups, v1 or v2, for decide/memory.h. */
#pragma once

#include "decide/memory.h"

/*
 * Fills in @reading for the machine and for each cgroup that limits the process. Returns 0, or
 * -errno if the process is gone or one of those limits cannot be read.
 */
int memory_levels_read(uint32_t pid, struct memory_reading *reading);
