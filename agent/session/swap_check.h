/* SPDX-License-Identifier: GPL-2.0-only */
/* Warns when the swap-ins that the agent has seen differ from those in /proc/vmstat. */
#pragma once

#include "probe/kernel_totals.h"
#include "track/host.h"
#include "track/shortfall.h"

/* Set host and scope, and zero the rest. It holds nothing to free. */
struct swap_check {
	const struct host *host;
	const struct scope *scope;
	uint32_t generation; /* of the swap areas */
	bool comparable; /* every swap-in of the machine is one that the agent should see */
	bool has_baseline;
	uint64_t next_ns;
	struct kernel_swap_totals kernel; /* as last compared */
	uint64_t pages_in; /* seen since then */
	uint64_t readahead_pages;
	struct shortfall missed_pages;
	struct shortfall extra_pages;
	struct shortfall missed_readahead;
};

/* Takes every live event, and compares at a tick if that is due. */
void swap_check_event(struct swap_check *check, const struct event *event);

/* Makes the next tick compare, for the end of an observation. */
static inline void swap_check_hasten(struct swap_check *check)
{
	check->next_ns = 0;
}
