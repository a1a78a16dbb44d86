/* SPDX-License-Identifier: GPL-2.0-only */
/* Recognises backward and strided readers from where their runs start. */
#pragma once

#include "read_events.h"
#include "util/base.h"

/* The fixed cost of a request, expressed as the bytes that a device transfers in the same time. */
#define REQUEST_COST_BYTES (32 * KIB)

struct run;

/* A run's place in a series of runs. */
struct chain {
	uint64_t origin; /* the page at which the series began */
	int64_t end_byte; /* where the run's last read ended; 0 if that is not known */
	int64_t previous_end_byte; /* the same, for the run before it in the series */
	uint32_t read_around_pages; /* pages that the kernel read below the run's start */
	uint16_t links;
	uint8_t score;
	bool irregular : 1; /* the steps vary by more than a page */
	bool succeeded : 1;
};

enum progression_kind {
	PROGRESSION_NONE,
	PROGRESSION_REVERSE,
	PROGRESSION_STRIDED,
};

/* Where a reader will go: length_bytes at start_byte + n * stride_bytes, for n from 1. */
struct progression {
	enum progression_kind kind;
	bool certain; /* if false, it only counts as a vote for the file's pattern */
	bool exact; /* the stride is known to the byte */
	int64_t start_byte;
	int64_t stride_bytes;
	uint64_t length_bytes;
	int64_t origin_byte;
	uint32_t depth; /* how many series have advanced since this one last did, itself included */
};

/*
 * Links the run that @window starts to its predecessor among @runs (most recent first). Fills in
 * @chain, and @progression if the series has three runs or more.
 */
void progression_link(struct run *runs, uint32_t count, const struct window_event *window,
		      uint32_t page_shift, struct chain *chain, struct progression *progression);
