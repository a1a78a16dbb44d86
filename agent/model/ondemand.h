/* SPDX-License-Identifier: GPL-2.0-only */
/* On-demand readahead (Fengguang Wu, 2007): one window for each open file. Units are pages. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct ondemand_window {
	uint64_t start;
	uint32_t pages;
	uint32_t async_pages; /* the marker is this far from the end; 0 for no marker */
};

struct ondemand_access {
	uint64_t index; /* the page that missed, or that had the marker */
	uint32_t request_pages; /* from index on; at least 1 */
	bool at_marker;
	bool follows_previous; /* the last read ended on this page or the one before */
};

enum ondemand_case {
	ONDEMAND_SEQUENTIAL_FIRST,
	ONDEMAND_SEQUENTIAL_NEXT,
	ONDEMAND_RANDOM,
	ONDEMAND_CLUELESS, /* a marker that the window does not explain: see interleaved.h */
};

/* The size of a stream's first window, and of the one after a window of this size. */
uint32_t ondemand_first_pages(uint32_t request_pages, uint32_t max_pages);
uint32_t ondemand_next_pages(uint32_t pages, uint32_t max_pages);

/* The page that bears the marker, or the window's end if it has none. */
uint64_t ondemand_marker(const struct ondemand_window *window);

/* Returns which case of the algorithm applies to @access. */
enum ondemand_case ondemand_classify(const struct ondemand_window *window,
				     const struct ondemand_access *access, uint32_t max_pages);

/*
 * Returns the range to read, and moves @window in the two sequential cases. The range is empty for
 * ONDEMAND_CLUELESS. @max_pages is at least 1.
 */
struct ondemand_window ondemand_step(struct ondemand_window *window,
				     const struct ondemand_access *access, uint32_t max_pages);

/* What a mapping reads when a fault misses: a full window centred on the page. */
struct ondemand_window ondemand_read_around(uint64_t index, uint32_t max_pages);
