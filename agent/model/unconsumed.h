/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Unconsumed readahead (Colin Percival, 2021): a window is judged by whether the data that it read
 * ahead was used, not by whether whole requests were cached. Sizes may be in bytes or in pages, as
 * long as all use the same unit.
 */
#pragma once

#include <stdint.h>

enum unconsumed_verdict {
	UNCONSUMED_NEITHER, /* no evidence: the window stays */
	UNCONSUMED_CONSUMED, /* the readahead was used: the window doubles */
	UNCONSUMED_LEFT, /* a miss left readahead unconsumed: the window halves */
};

/* The next window, always from min to max. */
uint64_t unconsumed_step(uint64_t window, uint64_t min, uint64_t max,
			 enum unconsumed_verdict verdict);

/*
 * Judges a request of size @request, of which the first @served units were cached. @unconsumed is
 * how much had been read ahead and not yet asked for.
 */
enum unconsumed_verdict unconsumed_judge(uint64_t request, uint64_t served, uint64_t unconsumed);

/* The state of one reader, updated at each request. If zeroed, it starts at the minimum window. */
struct unconsumed_reader {
	uint64_t window;
	uint64_t unconsumed; /* read ahead and not yet asked for */
	uint64_t position; /* where the unconsumed data starts */
};

/* Returns how much to read beyond the request's end, or 0 if the whole request was cached. */
uint64_t unconsumed_request(struct unconsumed_reader *reader, uint64_t offset, uint64_t request,
			    uint64_t served, uint64_t min, uint64_t max);
