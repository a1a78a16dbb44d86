/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Decides whether prefetch should also read the gaps between a strided reader's requests. On a disk
 * where each request costs a seek, reading straight through is many times faster. No device flag
 * reliably identifies such a disk, so an experiment decides.
 */
#pragma once

#include "decide/experiment.h"

enum gaps_state {
	GAPS_SKIPPED,
	/* the reader seems slow enough to be seeking, but the measurement is not complete */
	GAPS_SUSPECT,
	GAPS_ON_TRIAL,
	GAPS_READ,
	GAPS_REFUSED,
};

/* Zero-initialise it; the gaps are then skipped. */
struct gaps {
	enum gaps_state state;
	int64_t counted; /* the experiment has been told of the elements up to this one */
	struct experiment experiment;
};

struct gaps_reader {
	int64_t passed;
	int64_t issued;
	uint64_t stride_bytes;
	uint32_t streams; /* the streams that take turns with this one, itself included */
	bool waits;
	uint64_t now_ns;
};

/* Updates gaps->state. Call it each time that the reader has advanced. */
void gaps_review(struct gaps *gaps, const struct gaps_reader *reader);

static inline bool gaps_are_read(const struct gaps *gaps)
{
	return gaps->state == GAPS_ON_TRIAL || gaps->state == GAPS_READ;
}
