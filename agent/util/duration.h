/* SPDX-License-Identifier: GPL-2.0-only */
/* Lengths of time as people write them. */
#pragma once

#include "util/base.h"

/*
 * Parses "500us", "2ms", "1.5s", "5m", "5 min", "1h30m", "2d" or "0", in either letter case.
 * Returns 0, -EDOM for a number without a unit, -ERANGE on overflow, or -EINVAL. @time_ns is set
 * only on success.
 */
int duration_parse(const char *text, uint64_t *time_ns);

/* Returns the words for an error of duration_parse(), as in "'12' has no unit: ...". */
const char *duration_error(int err);

/* Writes a text such as "2ms" that duration_parse() reads back exactly. Returns @out. */
#define DURATION_TEXT_BYTES 24
char *duration_format(char out[DURATION_TEXT_BYTES], uint64_t time_ns);
