/* SPDX-License-Identifier: GPL-2.0-only */
/* Exponential backoff, so that a change that has failed is tried ever more rarely. */
#pragma once

#include "util/base.h"

/*
 * The delay after the first failed experiment. Repeating a failed experiment costs little, but each
 * attempt adds lines to the log.
 */
#define BACKOFF_EXPERIMENT_NS (15 * NS_PER_S)

/* A zeroed backoff imposes no delay. */
struct backoff {
	uint64_t until_ns;
	uint32_t failures;
};

/*
 * Counts a failure and starts a delay. The delay is @first_ns after the first failure, and each of
 * the next four failures multiplies it by four.
 */
static inline void backoff_fail(struct backoff *backoff, uint64_t now_ns, uint64_t first_ns)
{
	backoff->until_ns = now_ns + (first_ns << 2 * backoff->failures);
	backoff->failures = MIN(backoff->failures + 1, 4);
}

static inline bool backoff_holds(const struct backoff *backoff, uint64_t now_ns)
{
	return now_ns < backoff->until_ns;
}
