/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The globs of [file] sections. "*", "?" and "[...]" match within one name, a component "**"
 * matches any number of directories, and a glob that matches a directory covers all below it.
 */
#pragma once

#include "util/base.h"

#define PATH_GLOB_BYTES 1024
#define PATH_GLOB_NAMES_MAX 63

/*
 * Writes the normal form of @text, in which a single name becomes a glob that matches it at any
 * depth. Returns 0, -EINVAL for any other relative path or for a "." or ".." component, or
 * -ENAMETOOLONG.
 */
int path_glob_normalize(const char *text, char glob[PATH_GLOB_BYTES]);

/* Returns the length of the leading components of @glob that have no wildcard. */
size_t path_glob_literal_length(const char *glob);

/*
 * Writes @glob with @path in place of its leading components that have no wildcard. Returns as
 * path_glob_normalize() does.
 */
int path_glob_rebase(const char *glob, const char *path, char rebased[PATH_GLOB_BYTES]);

/*
 * Returns 0 unless a normalized @glob covers the absolute @path. Otherwise the result rises with
 * the depth of the deepest name that it matches, and is lower if a lone "*" matches that name. A
 * @directory is also covered by a glob that covers all of its entries with a lone "*".
 */
unsigned int path_glob_match(const char *glob, const char *path, bool directory);
