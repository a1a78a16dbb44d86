/* SPDX-License-Identifier: GPL-2.0-only */
/* Estimates how much of a file is in use, and how much of that is not cached, from its refaults. */
#pragma once

#include "util/base.h"

#define WORKING_SET_REGIONS 512

/*
 * The file is divided into equal regions, and a region is in use once a page in it has refaulted.
 */
struct working_set {
	uint64_t regions[WORKING_SET_REGIONS / 64];
	uint64_t file_pages;
	uint64_t cached_pages; /* at the latest refault */
	uint32_t region_shift; /* a region has 1 << region_shift pages */
};

/*
 * Notes that pages [start, end) were read again. Starts anew if the file has outgrown the regions.
 */
void working_set_add(struct working_set *set, uint64_t start, uint64_t end, uint64_t file_pages,
		     uint64_t cached_pages);

/* Returns the size of the regions in use. */
uint64_t working_set_pages(const struct working_set *set);

/* Returns about how many more pages would have to be cached to end the refaults. */
uint64_t working_set_missing_pages(const struct working_set *set);
