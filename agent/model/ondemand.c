/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/ondemand.h"

static uint32_t at_most(uint64_t pages, uint32_t max_pages)
{
	return pages < max_pages ? (uint32_t)pages : max_pages;
}

uint32_t ondemand_first_pages(uint32_t request_pages, uint32_t max_pages)
{
	uint64_t rounded = 1;

	while (rounded < request_pages)
		rounded *= 2;
	if (rounded > max_pages / 4)
		return max_pages;
	return (uint32_t)rounded * (rounded <= max_pages / 32 ? 4 : 2);
}

uint32_t ondemand_next_pages(uint32_t pages, uint32_t max_pages)
{
	return at_most((uint64_t)pages * (pages < max_pages / 16 ? 4 : 2), max_pages);
}

uint64_t ondemand_marker(const struct ondemand_window *window)
{
	return window->start + window->pages - window->async_pages;
}

enum ondemand_case ondemand_classify(const struct ondemand_window *window,
				     const struct ondemand_access *access, uint32_t max_pages)
{
	bool expected = window->pages && (access->index == ondemand_marker(window) ||
					  access->index == window->start + window->pages);

	if (access->at_marker)
		return expected ? ONDEMAND_SEQUENTIAL_NEXT : ONDEMAND_CLUELESS;
	/*
	 * Only a miss at the window's end continues the stream. A miss on the marker's page means
	 * that the window was evicted, so it is classified like any other miss.
	 */
	if (expected && access->index == window->start + window->pages)
		return ONDEMAND_SEQUENTIAL_NEXT;
	if (!access->index || access->follows_previous || access->request_pages > max_pages)
		return ONDEMAND_SEQUENTIAL_FIRST;
	return ONDEMAND_RANDOM;
}

struct ondemand_window ondemand_step(struct ondemand_window *window,
				     const struct ondemand_access *access, uint32_t max_pages)
{
	uint32_t request_pages = access->request_pages;

	switch (ondemand_classify(window, access, max_pages)) {
	case ONDEMAND_SEQUENTIAL_FIRST:
		window->start = access->index;
		window->pages = ondemand_first_pages(request_pages, max_pages);
		/* A request that fills the window leaves no page to mark: use the middle. */
		window->async_pages = window->pages > request_pages ?
					      window->pages - request_pages :
					      window->pages / 2;
		return *window;
	case ONDEMAND_SEQUENTIAL_NEXT:
		window->start += window->pages;
		window->pages = ondemand_next_pages(window->pages, max_pages);
		window->async_pages = window->pages;
		return *window;
	case ONDEMAND_RANDOM:
		return (struct ondemand_window){ .start = access->index, .pages = request_pages };
	case ONDEMAND_CLUELESS:
		break;
	}
	return (struct ondemand_window){ .start = access->index };
}

struct ondemand_window ondemand_read_around(uint64_t index, uint32_t max_pages)
{
	uint32_t before_pages = max_pages / 2;

	return (struct ondemand_window){ .start = index > before_pages ? index - before_pages : 0,
					 .pages = max_pages,
					 .async_pages = max_pages / 4 };
}
