/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/interleaved.h"

bool interleaved_recover(struct ondemand_window *window, uint64_t index, uint32_t max_pages,
			 const struct interleaved_cache *cache)
{
	for (uint64_t distance = 1; distance <= max_pages; distance++) {
		if (cache->holds(cache->context, index + distance))
			continue;
		window->start = index + distance;
		window->pages = ondemand_next_pages((uint32_t)distance, max_pages);
		window->async_pages = window->pages;
		return true;
	}
	return false;
}

bool interleaved_from_history(struct ondemand_window *window, const struct ondemand_access *access,
			      uint32_t max_pages, const struct interleaved_cache *cache)
{
	uint64_t behind = 0, pages;

	while (behind < max_pages && behind < access->index &&
	       cache->holds(cache->context, access->index - behind - 1))
		behind++;
	if (behind <= access->request_pages)
		return false;
	/* A run from the file's first page is most likely a whole-file read, and counts double. */
	pages = behind * (behind == access->index ? 2 : 1) + access->request_pages;
	window->start = access->index;
	window->pages = pages < max_pages ? (uint32_t)pages : max_pages;
	window->async_pages = 1;
	return true;
}

struct ondemand_window interleaved_step(struct ondemand_window *window,
					const struct ondemand_access *access, uint32_t max_pages,
					const struct interleaved_cache *cache)
{
	if (ondemand_classify(window, access, max_pages) == ONDEMAND_CLUELESS &&
	    interleaved_recover(window, access->index, max_pages, cache))
		return *window;
	return ondemand_step(window, access, max_pages);
}
