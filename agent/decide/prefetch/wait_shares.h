/* SPDX-License-Identifier: GPL-2.0-only */
/* How much of its recent time each process has spent on scattered misses, in whichever files. */
#pragma once

#include "util/table.h"

/* Counts a wait that began at @time_ns. table_clear() frees @shares. */
void wait_shares_add(struct table *shares, uint32_t pid, uint64_t wait_ns, uint64_t time_ns);

/*
 * Whether @pid spends at least a quarter of its time on scattered misses. Such a process gains more
 * from a bulk read that finishes early than from low latency meanwhile.
 */
bool wait_shares_is_io_bound(const struct table *shares, uint32_t pid);
