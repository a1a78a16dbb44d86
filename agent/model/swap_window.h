/* SPDX-License-Identifier: GPL-2.0-only */
/* The swap-in readahead detector (Hugh Dickins and Shaohua Li, 2013). Units are pages. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The detector starts as if it had these hits, so that the first fault reads ahead. */
#define SWAP_WINDOW_FIRST_HITS 4

struct swap_window {
	uint64_t previous_offset;
	uint32_t hits; /* readahead pages used since the last miss */
	uint32_t pages; /* the size of the window chosen at the last miss */
};

#define SWAP_WINDOW_INIT ((struct swap_window){ .hits = SWAP_WINDOW_FIRST_HITS })

/* 2 to the power of vm.page-cluster. */
uint32_t swap_window_max_pages(uint32_t page_cluster);

/*
 * Returns the next window, from 1 to @max_pages. @adjacent: the fault is next to the previous one.
 */
uint32_t swap_window_pages(uint32_t hits, bool adjacent, uint32_t last_pages, uint32_t max_pages);

/* Records that a fault found a page that had been read ahead. */
void swap_window_hit(struct swap_window *window);

/* Records a fault that missed at @offset. Returns the pages to read, the faulting one included. */
uint32_t swap_window_miss(struct swap_window *window, uint64_t offset, uint32_t max_pages);
