/* SPDX-License-Identifier: GPL-2.0-only */
/* How much of its recent time each process has spent on scattered misses, in whichever files. */
#pragma once

#include "util/table.h"

/* Counts a wait that began at @time_ns. table_clear() frees @shares. */
void wait_shares_add(struct table *shares, uint32_t pid, uint64_t wait_ns, uint64_t time_ns);

/* Whether it is over a quarter. Such a process gains more from an early end than from low latency.
 */
bool wait_shares_is_io_bound(const struct table *shares, uint32_t pid);
