/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/working_set.h"

#include <string.h>

void working_set_add(struct working_set *set, uint64_t start, uint64_t end, uint64_t file_pages,
		     uint64_t cached_pages)
{
	end = MIN(end, file_pages);
	if (start >= end)
		return;
	while ((file_pages - 1) >> set->region_shift >= WORKING_SET_REGIONS) {
		set->region_shift++;
		memset(set->regions, 0, sizeof(set->regions));
	}
	for (uint64_t i = start >> set->region_shift; i <= (end - 1) >> set->region_shift; i++)
		set->regions[i / 64] |= UINT64_C(1) << i % 64;
	set->file_pages = file_pages;
	set->cached_pages = cached_pages;
}

uint64_t working_set_pages(const struct working_set *set)
{
	uint64_t regions = 0;

	/* Refaults are only a sample of the accesses, so a gap of one region counts as in use. */
	for (size_t i = 0; i < ARRAY_SIZE(set->regions); i++) {
		uint64_t bits = set->regions[i];

		regions += (uint64_t)__builtin_popcountll(bits | (bits << 1 & bits >> 1));
	}
	return MIN(regions << set->region_shift, set->file_pages);
}

/*
 * The file's cached pages may lie in the regions that refault, or in a hotter part that never
 * refaults. They are therefore assumed to cover at most half of the refaulting regions. The result
 * never exceeds the uncached part of the file.
 */
uint64_t working_set_missing_pages(const struct working_set *set)
{
	uint64_t pages = working_set_pages(set);

	return MIN(pages - MIN(set->cached_pages, pages / 2),
		   minus(set->file_pages, set->cached_pages));
}
