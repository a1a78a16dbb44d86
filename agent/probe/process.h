/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include "util/base.h"

/*
 * Returns @pid, or a live thread's ID if the main thread has exited: that one keeps the pid, but
 * has no descriptors, mappings or v1 cgroups any more.
 */
uint32_t process_living_thread(uint32_t pid);
