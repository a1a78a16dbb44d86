/* SPDX-License-Identifier: GPL-2.0-only */
/* Exponential backoff, so that a change that has failed is tried ever more rarely. */
#pragma once

#include "util/base.h"

/* The first delay after a failed experiment. A failure is cheap to repeat, but shows in the log. */
#define BACKOFF_EXPERIMENT_NS (15 * NS_PER_S)

/* A zeroed one holds nothing back. */
struct backoff {
	uint64_t until_ns;
	uint32_t failures;
};

/* Waits first_ns after the first failure, and four times longer after each of the next four. */
static inline void backoff_fail(struct backoff *backoff, uint64_t now_ns, uint64_t first_ns)
{
	backoff->until_ns = now_ns + (first_ns << 2 * backoff->failures);
	backoff->failures = MIN(backoff->failures + 1, 4);
}

static inline bool backoff_holds(const struct backoff *backoff, uint64_t now_ns)
{
	return now_ns < backoff->until_ns;
}
