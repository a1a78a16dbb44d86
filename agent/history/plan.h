/* SPDX-License-Identifier: GPL-2.0-only */
/* The order in which a list is read back. */
#pragma once

#include "history/entry.h"

struct plan_limits {
	uint64_t room_bytes; /* the most that the whole plan reads */
	/*
	 * A gap of up to this size between listed pages is read too, which joins two ranges into
	 * one. No gaps are read unless there is room for all of them.
	 */
	uint64_t gap_bytes;
	uint64_t range_bytes; /* the greatest length of one range */
	bool start_only; /* only the pages that the program needed to start are planned */
};

struct plan_range {
	uint64_t offset_bytes;
	uint32_t bytes;
	uint32_t file; /* an index into the list */
};

struct plan {
	struct plan_range *ranges;
	size_t count;
	size_t capacity;
	uint64_t bytes;
	bool cut; /* some pages were left out because room_bytes was too small */
};

/*
 * Plans what the program needed to start, file by file in order of first use, then the rest,
 * hottest first. Returns 0 or -ENOMEM; either way plan_release() frees @plan's ranges.
 */
int plan_make(const struct program_list *list, const struct plan_limits *limits, struct plan *plan);
void plan_release(struct plan *plan);
