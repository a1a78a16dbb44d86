/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/shortfall.h"

/*
 * A shortfall is reported at most this often. Its cause is usually the kernel version, which does
 * not change, so a daemon's log needs only an occasional reminder.
 */
#define REPEAT_NS (3600 * NS_PER_S)

static uint64_t missing(const struct shortfall *shortfall, const struct shortfall_limits *limits)
{
	return minus(shortfall->expected,
		     shortfall->counted + shortfall->expected / 100 * limits->tolerance_percent);
}

bool shortfall_is_pending(const struct shortfall *shortfall, const struct shortfall_limits *limits)
{
	return missing(shortfall, limits) >= limits->least;
}

void shortfall_restart(struct shortfall *shortfall)
{
	shortfall->expected = shortfall->counted = 0;
}

bool shortfall_add(struct shortfall *shortfall, const struct shortfall_limits *limits,
		   uint64_t now_ns, uint64_t expected, uint64_t counted, struct shortfall *found)
{
	bool confirmed, due = now_ns >= shortfall->quiet_until_ns;

	/* What is counted now may have been expected in an earlier interval. */
	shortfall->counted += counted;
	confirmed = shortfall_is_pending(shortfall, limits);
	shortfall->expected += expected;
	if (confirmed && due) {
		*found = *shortfall;
		shortfall->quiet_until_ns = now_ns + REPEAT_NS;
	}
	/*
	 * Also restart when nothing is missing. Otherwise a surplus, as from holes or compression,
	 * would hide a later shortfall.
	 */
	if (confirmed || !missing(shortfall, limits))
		shortfall_restart(shortfall);
	return confirmed && due;
}
