/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Unconsumed readahead (Colin Percival, 2021): a window is judged by whether what it read ahead was
 * used, not by whether whole requests were cached. Any one unit will do, bytes or pages.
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

/* Judges a request of which the cache held the first @served, with @unconsumed read ahead. */
enum unconsumed_verdict unconsumed_judge(uint64_t request, uint64_t served, uint64_t unconsumed);

/* One reader, request by request. A zeroed one starts at the minimum. */
struct unconsumed_reader {
	uint64_t window;
	uint64_t unconsumed; /* read ahead and not yet asked for */
	uint64_t position; /* where that starts */
};

/* Returns how much to read beyond the request's end: 0 if it was served whole. */
uint64_t unconsumed_request(struct unconsumed_reader *reader, uint64_t offset, uint64_t request,
			    uint64_t served, uint64_t min, uint64_t max);
