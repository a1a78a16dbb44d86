/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include "util/base.h"

/*
 * A main thread that has exited keeps the process's pid, but has no descriptors, mappings or v1
 * cgroups any more. Returns another of its threads then, and otherwise pid.
 */
uint32_t process_living_thread(uint32_t pid);
