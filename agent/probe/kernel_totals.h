/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The kernel's own totals of things that the agent also counts, for checking the agent's counts.
 * They are not events, and are not saved in recordings.
 */
#pragma once

#include "probe/probe.h"

/* Starts the count of readahead requests. Returns 0, or -errno after logging why it cannot. */
int kernel_totals_count_readahead(struct probe *probe);

/*
 * Calls @visit for each disk in scope to which processes in scope have sent requests for file
 * readahead. It passes the bytes requested since the count began.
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
