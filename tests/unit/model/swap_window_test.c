/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/swap_window.h"

#include "seeded.h"
#include "util/base.h"

static void without_hits_only_a_neighbour_reads_ahead(UNUSED void **state)
{
	struct swap_window window = { .previous_offset = 100 };

	assert_int_equal(swap_window_miss(&window, 500, 8), 1);
	assert_int_equal(swap_window_miss(&window, 501, 8), 2);
	assert_int_equal(swap_window_miss(&window, 500, 8), 2);
	assert_int_equal(swap_window_miss(&window, 502, 8), 1);
}

static void hits_plus_two_are_rounded_up_to_at_least_four(UNUSED void **state)
{
	static const uint32_t pages[] = { 1, 4, 4, 8, 8, 8, 8, 16 };

	for (uint32_t hits = 0; hits < ARRAY_SIZE(pages); hits++)
		assert_int_equal(swap_window_pages(hits, false, 0, 64), pages[hits]);
	assert_int_equal(swap_window_pages(UINT32_MAX, false, 0, 64), 64);
}

static void random_faults_halve_the_first_window_down_to_one_page(UNUSED void **state)
{
	static const uint32_t pages[] = { 8, 4, 2, 1, 1 };
	struct swap_window window = SWAP_WINDOW_INIT;

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		assert_int_equal(swap_window_miss(&window, 1000 * (i + 1), 32), pages[i]);
}

static void sequential_faults_double_the_window_up_to_the_page_cluster(UNUSED void **state)
{
	static const uint32_t pages[] = { 1, 2, 4, 8, 16, 32, 32 };
	struct swap_window window = { 0 };
	uint64_t offset = 1000;

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		assert_int_equal(swap_window_miss(&window, offset, swap_window_max_pages(5)),
				 pages[i]);
		for (uint32_t hit = 1; hit < pages[i]; hit++)
			swap_window_hit(&window);
		offset += pages[i];
	}
}

static void a_lowered_maximum_holds_at_once(UNUSED void **state)
{
	assert_int_equal(swap_window_pages(31, true, 32, swap_window_max_pages(0)), 1);
	assert_int_equal(swap_window_max_pages(UINT32_MAX), UINT32_C(1) << 31);
}

static void any_window_is_a_power_of_two_from_half_the_last_to_the_maximum(UNUSED void **state)
{
	struct seeded seeded = SEEDED(4);

	for (int round = 0; round < 200; round++) {
		uint32_t max_pages = swap_window_max_pages(seeded_between(&seeded, 0, 10));
		struct swap_window window = SWAP_WINDOW_INIT;
		uint32_t last = 0;

		for (int step = 0; step < 200; step++) {
			uint32_t pages =
				swap_window_miss(&window, seeded_between(&seeded, 0, 9), max_pages);

			assert_in_range(pages, MAX(1, last / 2), max_pages);
			assert_int_equal(pages & (pages - 1), 0);
			for (uint64_t hits = seeded_between(&seeded, 0, pages - 1); hits; hits--)
				swap_window_hit(&window);
			last = pages;
		}
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(without_hits_only_a_neighbour_reads_ahead),
		cmocka_unit_test(hits_plus_two_are_rounded_up_to_at_least_four),
		cmocka_unit_test(random_faults_halve_the_first_window_down_to_one_page),
		cmocka_unit_test(sequential_faults_double_the_window_up_to_the_page_cluster),
		cmocka_unit_test(a_lowered_maximum_holds_at_once),
		cmocka_unit_test(any_window_is_a_power_of_two_from_half_the_last_to_the_maximum),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
