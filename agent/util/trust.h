/* SPDX-License-Identifier: GPL-2.0-only */
/* Checks that a file can be trusted, since root acts on what policy and state files say. */
#pragma once

#include "util/base.h"

#define TRUST_ERROR_BYTES 512

/*
 * Returns 0 if only root and the caller can write @path, or replace it or any directory or symbolic
 * link leading to it; in that case nobody else can alter these permissions later either. Otherwise
 * returns -EPERM, or another -errno such as -ENOENT, and @error names the component at fault and
 * the cause.
 */
int trust_check(const char *path, char error[TRUST_ERROR_BYTES]);
