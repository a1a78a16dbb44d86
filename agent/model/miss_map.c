/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/miss_map.h"

#include <stdlib.h>
#include <string.h>

#define SAMPLES_MAX 1024
#define FIRST_CAPACITY 8
/*
 * A hot extent reaches somewhat beyond its outermost samples. So each end is moved outwards by this
 * many times the mean distance between samples.
 */
#define PADDING_GAPS 2

void miss_map_release(struct miss_map *map)
{
	free(map->pages);
	*map = (struct miss_map){ 0 };
}

static void drop_every_second(struct miss_map *map)
{
	map->count /= 2;
	for (size_t i = 0; i < map->count; i++)
		map->pages[i] = map->pages[2 * i + 1];
}

/* The index of the first sample at or after @page. */
static uint32_t position_of(const struct miss_map *map, uint64_t page)
{
	uint32_t low = 0, high = map->count;

	while (low < high) {
		uint32_t middle = (low + high) / 2;

		if (map->pages[middle] < page)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool make_space(struct miss_map *map)
{
	uint32_t capacity = MAX(2 * map->capacity, FIRST_CAPACITY);
	uint64_t *pages;

	if (map->count < map->capacity)
		return true;
	pages = reallocarray(map->pages, capacity, sizeof(*pages));
	if (!pages)
		return false;
	map->pages = pages;
	map->capacity = capacity;
	return true;
}

bool miss_map_add(struct miss_map *map, uint64_t page, uint64_t wait_ns, bool jump)
{
	uint32_t at;

	map->unsampled_ns += wait_ns;
	if (!jump || !map->unsampled_ns)
		return false;
	if (!map->count && map->sample_ns == 0)
		map->sample_ns = map->unsampled_ns;
	while (map->count == SAMPLES_MAX || map->unsampled_ns >= 3 * map->sample_ns) {
		drop_every_second(map);
		map->sample_ns *= 2;
	}
	if (map->unsampled_ns < map->sample_ns || !make_space(map))
		return false;
	map->unsampled_ns -= map->sample_ns;
	at = position_of(map, page);
	memmove(map->pages + at + 1, map->pages + at, (map->count++ - at) * sizeof(page));
	map->pages[at] = page;
	return true;
}

void miss_map_halve(struct miss_map *map)
{
	drop_every_second(map);
	map->unsampled_ns /= 2;
	if (!map->count)
		miss_map_release(map);
}

void miss_map_remove(struct miss_map *map, struct extent extent)
{
	uint32_t first = position_of(map, extent.start), end = position_of(map, extent.end);

	if (first >= end)
		return;
	memmove(map->pages + first, map->pages + end, (map->count - end) * sizeof(*map->pages));
	map->count -= end - first;
}

/*
 * The samples outside the chosen extents. Positions are counted as if those extents had been cut
 * out of the file.
 */
struct open_samples {
	uint64_t pages[SAMPLES_MAX];
	size_t count;
	uint64_t file_pages;
};

static void cut_out_chosen(const struct miss_map *map, const struct extent_terms *terms,
			   struct open_samples *open)
{
	const struct extent *chosen = terms->chosen;
	uint64_t skipped = 0;
	size_t next = 0;

	open->count = 0;
	open->file_pages = terms->file_pages;
	for (size_t i = 0; i < terms->chosen_count; i++)
		open->file_pages -= MIN(chosen[i].end, terms->file_pages) -
				    MIN(chosen[i].start, terms->file_pages);
	for (uint32_t i = 0; i < map->count && map->pages[i] < terms->file_pages; i++) {
		for (; next < terms->chosen_count && chosen[next].end <= map->pages[i]; next++)
			skipped += chosen[next].end - chosen[next].start;
		if (next == terms->chosen_count || map->pages[i] < chosen[next].start)
			open->pages[open->count++] = map->pages[i] - skipped;
	}
}

/* Converts a position in struct open_samples back to a position in the whole file. */
static uint64_t put_back_chosen(const struct extent_terms *terms, uint64_t page)
{
	for (size_t i = 0; i < terms->chosen_count && terms->chosen[i].start <= page; i++)
		page += terms->chosen[i].end - terms->chosen[i].start;
	return MIN(page, terms->file_pages);
}

/*
 * Returns the boundary of an extent whose outermost sample is @from, searching in the direction
 * @step. The extent grows over every stretch whose lack of samples could be chance. It ends at the
 * edge of the file, or @padding pages beyond the last sample that it reached.
 */
static uint64_t reach(const struct open_samples *open, size_t from, int step, double page_cost,
		      double margin, uint64_t padding)
{
	uint64_t edge = step < 0 ? 0 : open->file_pages;
	double score = margin;

	for (size_t next = from + (size_t)step;; from = next, next += (size_t)step) {
		uint64_t at = open->pages[from], to = next < open->count ? open->pages[next] : edge;

		score -= page_cost * (double)(step < 0 ? at - to : to - at);
		if (score < 0)
			return step < 0 ? minus(at, padding) : at + padding + 1;
		if (next >= open->count)
			return edge;
		score = MIN(score + 1, margin);
	}
}

/*
 * A maximum-subarray search, in which a sample scores 1 and each page costs its price. A candidate
 * ends where its score has fallen by the margin, so that no cold stretch joins two hot ones.
 */
bool miss_map_find(const struct miss_map *map, const struct extent_terms *terms,
		   struct extent *extent)
{
	double page_cost = terms->page_ns / (double)MAX(map->sample_ns, 1);
	double score = 0, peak = 0, best = 0;
	size_t first = 0, best_first = 0, best_last = 0;
	struct open_samples open;
	uint64_t padding;

	cut_out_chosen(map, terms, &open);
	for (size_t i = 0; i < open.count; i++) {
		if (i)
			score -= page_cost * (double)(open.pages[i] - open.pages[i - 1]);
		if (score <= MAX(0, peak - terms->margin)) {
			score = peak = 0;
			first = i;
		}
		score++;
		peak = MAX(peak, score);
		if (score > best) {
			best = score;
			best_first = first;
			best_last = i;
		}
	}
	if (best_first == best_last)
		return false;
	padding = PADDING_GAPS * (open.pages[best_last] - open.pages[best_first]) /
		  (best_last - best_first);
	extent->start = put_back_chosen(
		terms, reach(&open, best_first, -1, page_cost, terms->margin, padding));
	extent->end = put_back_chosen(
		terms, reach(&open, best_last, 1, page_cost, terms->margin, padding));
	/*
	 * The margin guards against one of many candidate extents scoring well by chance. The whole
	 * file is not picked from many, so it only needs that many samples, and to cover its price.
	 */
	return best >= terms->margin ||
	       (!extent->start && extent->end == terms->file_pages && open.count >= terms->margin &&
		(double)open.count >= page_cost * (double)open.file_pages);
}
