/* SPDX-License-Identifier: GPL-2.0-only */
/* Whether a file can be believed: root acts on what policy and state files say. */
#pragma once

#include "util/base.h"

#define TRUST_ERROR_BYTES 512

/*
 * Returns 0 if nobody but root and the caller can write the file or directory, or swap it, a
 * directory above it or a symbolic link on the way for another. The answer therefore stays true.
 * Else returns -EPERM, or another -errno such as -ENOENT, and error names the culprit and the
 * cause.
 */
int trust_check(const char *path, char error[TRUST_ERROR_BYTES]);
