/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/gaps.h"

/* When requests are queued, only a disk that seeks takes this long for each of them. */
#define SEEK_NS (2 * NS_PER_MS)
/* This is 50 MB/s. Any disk that seeks reads sequentially at least twice as fast. */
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
		/*
		 * The requests already issued still skip the gaps, so start measuring after them.
		 */
		gaps->state = GAPS_ON_TRIAL;
		gaps->counted = reader->issued;
	}
}
