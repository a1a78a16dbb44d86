/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/gaps.h"

/* With a queue of requests, only a seeking disk takes this long for each. */
#define SEEK_NS (2 * NS_PER_MS)
/* Any such disk reads in order at twice this, 50 MB/s. */
#define SLOWEST_NS_PER_BYTE 20
/* The gaps take memory and bandwidth, so reading them must be this many times as fast. */
#define WORTHWHILE_FACTOR 2

static bool is_as_slow_as_seeks(const struct gaps *gaps, const struct gaps_reader *reader)
{
	return reader->waits &&
	       experiment_baseline_ns(&gaps->experiment) / MAX(reader->streams, 1) >=
		       (double)MAX(SEEK_NS, reader->stride_bytes * SLOWEST_NS_PER_BYTE);
}

void gaps_review(struct gaps *gaps, const struct gaps_reader *reader)
{
	struct experiment *experiment = &gaps->experiment;
	int64_t elements = reader->passed - gaps->counted;
	enum verdict verdict;

	if (gaps->state >= GAPS_READ || elements <= 0)
		return;
	gaps->counted = reader->passed;
	if (gaps->state == GAPS_ON_TRIAL && !experiment->running) {
		experiment_begin(experiment, GOAL_FASTER, 0, reader->now_ns);
		return;
	}
	experiment_add(experiment, (uint64_t)elements, reader->now_ns);
	if (gaps->state == GAPS_ON_TRIAL) {
		verdict = experiment_verdict(experiment, reader->now_ns);
		if (verdict != VERDICT_PENDING)
			gaps->state = experiment_ratio(experiment) >= WORTHWHILE_FACTOR ?
					      GAPS_READ :
					      GAPS_REFUSED;
	} else if (!is_as_slow_as_seeks(gaps, reader)) {
		gaps->state = GAPS_SKIPPED;
	} else if (!experiment_has_baseline(experiment, reader->now_ns)) {
		gaps->state = GAPS_SUSPECT;
	} else {
		/* What has been issued still goes the old way, so the measurement starts after it.
		 */
		gaps->state = GAPS_ON_TRIAL;
		gaps->counted = reader->issued;
	}
}
