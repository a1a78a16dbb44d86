/* SPDX-License-Identifier: GPL-2.0-only */
/* Sizes as people write them. */
#pragma once

#include "util/base.h"

/*
 * Parses a size such as "2M", "2Mi", "2 MiB", "2mb", "2048k", "1.5G", "4096 B" or "0"; units are
 * powers of 1024. Returns 0, -EDOM for a number without a unit, -ERANGE on overflow, or -EINVAL.
 */
int size_parse(const char *text, uint64_t *bytes);

/* Returns the words for an error of size_parse(), as in "'12' has no unit: ...". */
const char *size_error(int err);

/* Writes a text such as "128K" that size_parse() reads back exactly. Returns @out. */
#define SIZE_TEXT_BYTES 24
char *size_format(char out[SIZE_TEXT_BYTES], uint64_t bytes);
