/* SPDX-License-Identifier: GPL-2.0-only */
/* Comparing paths by whole components. */
#pragma once

#include <string.h>

#include "util/base.h"

/*
 * Whether @path names the directory in the first @length bytes of @directory, or something below
 * it. Those bytes must not end in a slash, so the root has a @length of 0.
 */
static inline bool path_is_within(const char *path, const char *directory, size_t length)
{
	return !strncmp(path, directory, length) && (!path[length] || path[length] == '/');
}
