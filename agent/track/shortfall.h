/* SPDX-License-Identifier: GPL-2.0-only */
/* Tells when one running count falls behind another for good, and not just for a moment. */
#pragma once

#include "util/base.h"

/* How often to compare. The agent's counts trail the kernel's by far less: a few ticks. */
#define SHORTFALL_INTERVAL_NS NS_PER_S

struct shortfall_limits {
	unsigned int tolerance_percent; /* of what was expected */
	uint64_t least; /* beyond the tolerance, in the unit of the counts */
};

/* Starts zeroed. The sums run from the last interval at which the count was not behind. */
struct shortfall {
	uint64_t expected;
	uint64_t counted;
	uint64_t quiet_until_ns;
};

/*
 * Adds what each count rose by in one interval. Returns true if the earlier intervals are short
 * even with all that this one counted; *found then has the sums. After that it returns false
 * for an hour.
 */
bool shortfall_add(struct shortfall *shortfall, const struct shortfall_limits *limits,
		   uint64_t now_ns, uint64_t expected, uint64_t counted, struct shortfall *found);

/* Whether the next interval could return true, even if nothing more is expected in it. */
bool shortfall_is_pending(const struct shortfall *shortfall, const struct shortfall_limits *limits);

/* Drops the sums, for when the counts have not been comparable. */
void shortfall_restart(struct shortfall *shortfall);
