/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/gaps.h"

/* A lap is at least this many elements and this long, and one stall spoils only one. */
#define LAP_ELEMENTS 8
#define LAP_NS (100 * NS_PER_MS)
/* With a queue of requests, only a seeking disk takes this long for each. */
#define SEEK_NS (2 * NS_PER_MS)
/* Any such disk reads in order at twice this, 50 MB/s. */
#define SLOWEST_NS_PER_BYTE 20
/* The gaps take memory and bandwidth, so reading them must be this many times as fast. */
#define WORTHWHILE_FACTOR 2

static enum gaps_state judge(const struct gaps *gaps, const struct gaps_reader *reader,
			     uint64_t element_ns)
{
	if (gaps->state == GAPS_ON_TRIAL)
		return element_ns * WORTHWHILE_FACTOR <= gaps->skipping_ns ? GAPS_READ :
									     GAPS_REFUSED;
	if (!reader->waits || element_ns / MAX(reader->streams, 1) <
				      MAX(SEEK_NS, reader->stride_bytes * SLOWEST_NS_PER_BYTE))
		return GAPS_SKIPPED;
	return gaps->state == GAPS_SKIPPED ? GAPS_SUSPECT : GAPS_ON_TRIAL;
}

void gaps_review(struct gaps *gaps, const struct gaps_reader *reader)
{
	int64_t elements = reader->passed - gaps->lap_start;
	uint64_t elapsed_ns = minus(reader->now_ns, gaps->lap_ns);

	if (gaps->state >= GAPS_READ || elements < 0)
		return;
	if (gaps->lap_ns) {
		if (elements < LAP_ELEMENTS || elapsed_ns < LAP_NS)
			return;
		gaps->state = judge(gaps, reader, elapsed_ns / (uint64_t)elements);
		if (gaps->state == GAPS_ON_TRIAL) {
			/* What has been issued still goes the old way. */
			gaps->skipping_ns = elapsed_ns / (uint64_t)elements;
			gaps->lap_start = reader->issued;
			gaps->lap_ns = 0;
			return;
		}
	}
	gaps->lap_start = reader->passed;
	gaps->lap_ns = reader->now_ns;
}
