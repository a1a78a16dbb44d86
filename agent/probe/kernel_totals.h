/* SPDX-License-Identifier: GPL-2.0-only */
/* The kernel's own counts of what the agent counts too. They are not events, and not recorded. */
#pragma once

#include "probe/probe.h"

/* Starts the count of readahead requests. Returns 0, or -errno after logging why it cannot. */
int kernel_totals_count_readahead(struct probe *probe);

/*
 * Calls visit for each disk in scope that has had requests for file readahead from processes in
 * scope, with their bytes since the count began.
 */
void kernel_totals_for_each_disk(struct probe *probe,
				 void (*visit)(const char *bdi, uint64_t bytes, void *context),
				 void *context);

/* Machine-wide, since boot. */
struct kernel_swap_totals {
	uint64_t pages_in; /* read from swap areas */
	uint64_t readahead_pages; /* includes some pages_without_io */
	uint64_t pages_without_io; /* came back from zswap, or held only zeros */
};

/* From /proc/vmstat. Returns 0 or -errno. */
int kernel_totals_read_swap(struct kernel_swap_totals *totals);
