/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * How much to keep in flight on a device. A neighbour's fsync waits for the whole queue three
 * times or so, so the queue is kept just long enough that the device never runs dry.
 */
#pragma once

#include "util/base.h"

/* How often to look while there is a backlog. */
#define WRITE_PACE_POLL_NS (4 * NS_PER_MS)

struct write_pace {
	uint64_t seen_ns;
	uint64_t moved_ns; /* when the device was last seen not to be stuck */
	uint64_t expected_bytes; /* in flight then, and started since */
	bool saturated; /* ranges were waiting then, so completions show the device's speed */
	uint64_t completed_bytes; /* while saturated; both are halved as they age */
	uint64_t saturated_ns;
};

/*
 * Takes a new count of bytes in flight. The caller adds what it starts to expected_bytes, and sets
 * saturated.
 */
void write_pace_update(struct write_pace *pace, uint64_t now_ns, uint64_t in_flight_bytes);

/* Returns the low watermark: another range may start while at most this is in flight. */
uint64_t write_pace_low_bytes(const struct write_pace *pace);

/* Returns how long to wait before counting again. */
uint64_t write_pace_poll_ns(const struct write_pace *pace);
