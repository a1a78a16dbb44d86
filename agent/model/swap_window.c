/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/swap_window.h"

/* The largest shift that fits the result. */
#define MAX_PAGE_CLUSTER 31

uint32_t swap_window_max_pages(uint32_t page_cluster)
{
	return UINT32_C(1) << (page_cluster < MAX_PAGE_CLUSTER ? page_cluster : MAX_PAGE_CLUSTER);
}

uint32_t swap_window_pages(uint32_t hits, bool adjacent, uint32_t last_pages, uint32_t max_pages)
{
	uint64_t pages = adjacent ? 2 : 1;

	if (hits)
		for (pages = 4; pages < (uint64_t)hits + 2;)
			pages *= 2;
	if (pages < last_pages / 2)
		pages = last_pages / 2;
	/* The cap comes last, so that a lowered maximum holds at once. */
	return pages < max_pages ? (uint32_t)pages : max_pages;
}

void swap_window_hit(struct swap_window *window)
{
	if (window->hits < UINT32_MAX)
		window->hits++;
}

uint32_t swap_window_miss(struct swap_window *window, uint64_t offset, uint32_t max_pages)
{
	bool adjacent =
		offset - window->previous_offset == 1 || window->previous_offset - offset == 1;

	window->pages = swap_window_pages(window->hits, adjacent, window->pages, max_pages);
	window->previous_offset = offset;
	window->hits = 0;
	return window->pages;
}
