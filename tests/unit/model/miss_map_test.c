/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/miss_map.h"

#include "seeded.h"

#define FILE_PAGES (UINT64_C(1) << 20)
#define WAIT_NS NS_PER_MS
/* One wait pays for 250 pages. */
#define TERMS ((struct extent_terms){ .page_ns = 4000, .margin = 8, .file_pages = FILE_PAGES })

static void miss_in(struct miss_map *map, uint64_t start, uint64_t pages, int count)
{
	while (count--)
		miss_map_add(map, start + (uint64_t)lrand48() % pages, WAIT_NS, true);
}

static void even_misses_far_below_the_price_choose_nothing(void **state UNUSED)
{
	for (long seed = 0; seed < 200; seed++) {
		struct miss_map map = { 0 };
		struct extent extent;

		srand48(seed);
		miss_in(&map, 0, FILE_PAGES, FILE_PAGES / 250 / 5);
		assert_false(miss_map_find(&map, &TERMS, &extent));
		miss_map_release(&map);
	}
}

static void even_misses_above_the_price_choose_the_whole_file(void **state UNUSED)
{
	struct miss_map map = { 0 };
	struct extent extent;

	srand48(1);
	miss_in(&map, 0, FILE_PAGES, FILE_PAGES / 250 * 3);
	assert_in_range(miss_map_wait_ns(&map) / WAIT_NS, 12400, 12600);
	assert_true(miss_map_find(&map, &TERMS, &extent));
	assert_int_equal(extent.start, 0);
	assert_int_equal(extent.end, FILE_PAGES);
	miss_map_release(&map);
}

static void two_hot_extents_are_found_without_the_gap_between_them(void **state UNUSED)
{
	struct extent_terms terms = TERMS;
	struct miss_map map = { 0 };
	struct extent first, second;

	srand48(2);
	miss_in(&map, 100000, 10000, 400);
	miss_in(&map, 130000, 10000, 200);
	miss_in(&map, 0, FILE_PAGES, 100);
	assert_true(miss_map_find(&map, &terms, &first));
	assert_in_range(first.start, 96000, 100200);
	assert_in_range(first.end, 109800, 114000);
	terms.chosen = &first;
	terms.chosen_count = 1;
	assert_true(miss_map_find(&map, &terms, &second));
	assert_in_range(second.start, 126000, 130200);
	assert_in_range(second.end, 139800, 144000);
	miss_map_remove(&map, second);
	assert_false(miss_map_find(&map, &terms, &second));
	miss_map_release(&map);
}

static void the_waits_within_one_record_are_one_piece_of_evidence(void **state UNUSED)
{
	struct miss_map map = { 0 };
	struct extent extent;

	for (uint64_t record = 0; record < 40; record++)
		for (uint64_t page = 0; page < 16; page++)
			miss_map_add(&map, record * 25000 + page, WAIT_NS, !page);
	assert_in_range(miss_map_wait_ns(&map) / WAIT_NS, 560, 640);
	assert_false(miss_map_find(&map, &TERMS, &extent));
	miss_map_release(&map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(even_misses_far_below_the_price_choose_nothing),
		cmocka_unit_test(even_misses_above_the_price_choose_the_whole_file),
		cmocka_unit_test(two_hot_extents_are_found_without_the_gap_between_them),
		cmocka_unit_test(the_waits_within_one_record_are_one_piece_of_evidence),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
