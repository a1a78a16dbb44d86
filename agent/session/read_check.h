/* SPDX-License-Identifier: GPL-2.0-only */
/* Warns when the read tracker has counted less than a disk has read ahead for the same readers. */
#pragma once

#include "probe/probe.h"
#include "track/reads.h"

/* Starts as all zeros, and stays so in a replay, where the check is off. */
struct read_check {
	struct probe *probe; /* NULL while it is off */
	struct reads *reads;
	struct table disks;
	uint64_t next_ns;
	bool published; /* the devices' totals are up to date in this round */
};

/*
 * Starts the check. Call this once the read hooks are attached. If the check's own hook cannot be
 * attached, that is logged and the check stays off.
 */
void read_check_start(struct read_check *check, struct probe *probe, struct reads *reads);
void read_check_release(struct read_check *check);

/* Compares the two counts for each disk, at most once a second. */
void read_check_tick(struct read_check *check);

/* Makes the next tick compare the counts at once. Used at the end of an observation. */
static inline void read_check_hasten(struct read_check *check)
{
	check->next_ns = 0;
}
