/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/writeback/pace.h"

/*
 * Keep enough writes queued to occupy the device for this long. That covers a late poll, and lets
 * completions show it if the device has become faster.
 */
#define QUEUED_NS (3 * WRITE_PACE_POLL_NS)
/*
 * The least to keep in flight, which is also the initial amount. It is enough to get a share of a
 * device that other writers are saturating.
 */
#define LOW_MIN_BYTES MIB
/*
 * Requests complete in whole units, so a rate is averaged over at least this long to cover several.
 */
#define SHORTEST_NS (20 * NS_PER_MS)
#define MEMORY_NS (200 * NS_PER_MS)
/* A device that has finished nothing for this long is polled less often. */
#define STUCK_NS NS_PER_S
#define STUCK_POLL_NS (100 * NS_PER_MS)

void write_pace_update(struct write_pace *pace, uint64_t now_ns, uint64_t in_flight_bytes)
{
	if (pace->saturated) {
		pace->completed_bytes += minus(pace->expected_bytes, in_flight_bytes);
		pace->saturated_ns += minus(now_ns, pace->seen_ns);
	}
	while (pace->saturated_ns > MEMORY_NS) {
		pace->completed_bytes /= 2;
		pace->saturated_ns /= 2;
	}
	if (!pace->saturated || in_flight_bytes != pace->expected_bytes)
		pace->moved_ns = now_ns;
	pace->seen_ns = now_ns;
	pace->expected_bytes = in_flight_bytes;
}

uint64_t write_pace_low_bytes(const struct write_pace *pace)
{
	double share = (double)QUEUED_NS / (double)MAX(pace->saturated_ns, SHORTEST_NS);

	return MAX((uint64_t)((double)pace->completed_bytes * share), LOW_MIN_BYTES);
}

uint64_t write_pace_poll_ns(const struct write_pace *pace)
{
	return pace->seen_ns - pace->moved_ns > STUCK_NS ? STUCK_POLL_NS : WRITE_PACE_POLL_NS;
}
