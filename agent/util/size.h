/* SPDX-License-Identifier: GPL-2.0-only */
/* Sizes as people write them. */
#pragma once

#include "util/base.h"

/*
 * "2M", "2Mi", "2 MiB", "2mb", "2048k", "1.5G", "4096 B" or "0"; units are powers of 1024. Returns
 * 0, -EDOM for a number without a unit, -ERANGE on overflow, or -EINVAL.
 */
int size_parse(const char *text, uint64_t *bytes);

/* What such an error says of the text, as in "'12' has no unit: ...". */
const char *size_error(int err);

/* The shortest text that size_parse() reads back exactly. */
#define SIZE_TEXT_BYTES 24
char *size_format(char out[SIZE_TEXT_BYTES], uint64_t bytes);
