/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Whether to read through the gaps between a strided reader's requests. Where each request costs a
 * seek that is many times faster, and no flag of a device tells reliably; so it is tried.
 */
#pragma once

#include "decide/experiment.h"

enum gaps_state {
	GAPS_SKIPPED,
	GAPS_SUSPECT, /* it is as slow as seeks are, but that is not certain yet */
	GAPS_ON_TRIAL,
	GAPS_READ,
	GAPS_REFUSED,
};

/* A zeroed one skips the gaps. */
struct gaps {
	enum gaps_state state;
	int64_t counted; /* the experiment has been told of the elements up to this one */
	struct experiment experiment;
};

struct gaps_reader {
	int64_t passed;
	int64_t issued;
	uint64_t stride_bytes;
	uint32_t streams; /* that take turns with it, itself included */
	bool waits;
	uint64_t now_ns;
};

/* Each time that the reader has moved. */
void gaps_review(struct gaps *gaps, const struct gaps_reader *reader);

static inline bool gaps_are_read(const struct gaps *gaps)
{
	return gaps->state == GAPS_ON_TRIAL || gaps->state == GAPS_READ;
}
