/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Decides how much writeback to keep in flight on a device. Another process's fsync waits for the
 * whole queue about three times, so the queue is kept just long enough that the device is never
 * idle.
 */
#pragma once

#include "util/base.h"

/* How often to count the bytes in flight while ranges are waiting to be written. */
#define WRITE_PACE_POLL_NS (4 * NS_PER_MS)

struct write_pace {
	uint64_t seen_ns;
	uint64_t moved_ns; /* when the device was last seen not to be stuck */
	uint64_t expected_bytes; /* the bytes in flight at seen_ns, plus those started since */
	bool saturated; /* ranges were waiting at seen_ns, so completions show the device's speed */
	/* completed while saturated; this member and saturated_ns are halved as they age */
	uint64_t completed_bytes;
	uint64_t saturated_ns;
};

/*
 * Updates @pace from a new count of the bytes in flight. Afterwards the caller must add the bytes
 * that it starts to pace->expected_bytes, and set pace->saturated.
 */
void write_pace_update(struct write_pace *pace, uint64_t now_ns, uint64_t in_flight_bytes);

/* Returns the low watermark: another range may start while at most this is in flight. */
uint64_t write_pace_low_bytes(const struct write_pace *pace);

/* Returns how long to wait before counting again. */
uint64_t write_pace_poll_ns(const struct write_pace *pace);
