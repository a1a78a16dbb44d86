/* SPDX-License-Identifier: GPL-2.0-only */
/* Warns when the swap-ins that the agent has seen differ from those in /proc/vmstat. */
#pragma once

#include "probe/kernel_totals.h"
#include "track/host.h"
#include "track/shortfall.h"

/* The caller sets host and scope, and zeroes the other fields. There is nothing to free. */
struct swap_check {
	const struct host *host;
	const struct scope *scope;
	uint32_t generation; /* of the swap areas */
	bool comparable; /* the agent should be seeing every swap-in on the machine */
	bool has_baseline;
	uint64_t next_ns;
	struct kernel_swap_totals kernel; /* the kernel's totals at the last comparison */
	uint64_t pages_in; /* seen by the agent since the last comparison */
	uint64_t readahead_pages;
	struct shortfall missed_pages;
	struct shortfall extra_pages;
	struct shortfall missed_readahead;
};

/* Call this with every live event. At a tick, it compares the counts if a comparison is due. */
void swap_check_event(struct swap_check *check, const struct event *event);

/* Makes the next tick compare the counts at once. Used at the end of an observation. */
static inline void swap_check_hasten(struct swap_check *check)
{
	check->next_ns = 0;
}
