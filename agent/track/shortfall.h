/* SPDX-License-Identifier: GPL-2.0-only */
/* Detects that one running count has fallen behind another permanently, and is not merely late. */
#pragma once

#include "util/base.h"

/* How often to compare. The agent's counts trail the kernel's by far less: a few ticks. */
#define SHORTFALL_INTERVAL_NS NS_PER_S

struct shortfall_limits {
	unsigned int tolerance_percent; /* of what was expected */
	/*
	 * the smallest shortfall beyond the tolerance that is reported, in the unit of the counts
	 */
	uint64_t least;
};

/* Starts zeroed. The sums run from the last interval at which the count was not behind. */
struct shortfall {
	uint64_t expected;
	uint64_t counted;
	uint64_t quiet_until_ns;
};

/*
 * Adds the amounts by which the two counts rose in one interval. Returns true if the earlier
 * intervals still fall short after everything counted in this one is credited to them; *found then
 * holds the sums. After returning true, it returns false for an hour.
 */
bool shortfall_add(struct shortfall *shortfall, const struct shortfall_limits *limits,
		   uint64_t now_ns, uint64_t expected, uint64_t counted, struct shortfall *found);

/*
 * Whether the count is behind now, so that the next shortfall_add() may return true even if nothing
 * more is expected.
 */
bool shortfall_is_pending(const struct shortfall *shortfall, const struct shortfall_limits *limits);

/* Drops the sums, for when the counts have not been comparable. */
void shortfall_restart(struct shortfall *shortfall);
