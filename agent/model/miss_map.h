/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Records where in a file its readers have waited, and finds the extents in which they have waited
 * longer than it would take to read the whole extent in. The map is a sample of miss positions, and
 * each sample stands for the same amount of waiting time.
 */
#pragma once

#include "util/base.h"

/* The pages from start up to, and not including, end. */
struct extent {
	uint64_t start;
	uint64_t end;
};

/* Starts as zeros. */
struct miss_map {
	uint64_t *pages; /* sorted */
	uint32_t count;
	uint32_t capacity;
	uint64_t sample_ns; /* the waiting time that one sample stands for */
	uint64_t unsampled_ns;
};

void miss_map_release(struct miss_map *map);

/*
 * Counts a wait at @page, and returns whether it became a sample. Only a wait after a @jump can
 * become one, so that the waits within one long record are not taken for independent evidence.
 */
bool miss_map_add(struct miss_map *map, uint64_t page, uint64_t wait_ns, bool jump);

/* Forgets half of the waiting time, evenly. */
void miss_map_halve(struct miss_map *map);

/* Forgets the samples in @extent. */
void miss_map_remove(struct miss_map *map, struct extent extent);

static inline uint64_t miss_map_wait_ns(const struct miss_map *map)
{
	return map->count * map->sample_ns;
}

struct extent_terms {
	double page_ns; /* the waiting time that pays for reading one page */
	uint32_t margin; /* samples by which an extent must exceed its price, to rule out chance */
	uint64_t file_pages;
	/* extents already chosen, sorted; the search skips their pages and their samples */
	const struct extent *chosen;
	size_t chosen_count;
};

/* Finds the extent whose waiting exceeds its price by the most. False if none is worth reading. */
bool miss_map_find(const struct miss_map *map, const struct extent_terms *terms,
		   struct extent *extent);
