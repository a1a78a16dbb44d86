/* SPDX-License-Identifier: GPL-2.0-only */
/* Checks that a file can be trusted, since root acts on what policy and state files say. */
#pragma once

#include "util/base.h"

#define TRUST_ERROR_BYTES 512
/* In a ConfigMap's volume, the symbolic link to the directory that holds the current files. */
#define VOLUME_LINK "..data"

/*
 * Returns 0 if only root and the caller can write @path, or replace it or any directory or symbolic
 * link leading to it; in that case nobody else can alter these permissions later either. Otherwise
 * returns -EPERM, or another -errno such as -ENOENT, and @error names the component at fault and
 * the cause.
 */
int trust_check(const char *path, char error[TRUST_ERROR_BYTES]);

/*
 * As trust_check(), but accepts the mode of a ConfigMap's volume that is mounted read-only. The
 * owners and modes of all that is in it are checked as usual.
 */
int trust_check_config(const char *path, char error[TRUST_ERROR_BYTES]);

/*
 * Resolves the symbolic links in the absolute @path. Returns 0, or -ENOENT if the file does not
 * exist, and in both cases fills @resolved. Returns -EPERM if a link belongs to neither root nor
 * the caller, or another -errno.
 */
int trust_resolve(const char *path, char resolved[PATH_MAX]);
