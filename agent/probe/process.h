/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include "util/base.h"

/*
 * Returns @pid, or a live thread's ID if the main thread has exited. An exited main thread keeps
 * the pid, but no longer has descriptors, mappings or v1 cgroups to look at.
 */
uint32_t process_living_thread(uint32_t pid);
