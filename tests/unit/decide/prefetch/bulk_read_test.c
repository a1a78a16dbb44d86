/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/bulk_read.h"

#include <string.h>

#include "seeded.h"

#define FILE_PAGES 8192

static uint8_t times_ordered[FILE_PAGES];

static int fetch(void *handle UNUSED, const struct prefetch_order *order)
{
	for (uint64_t page = 0; page < order->length_bytes >> 12; page++)
		times_ordered[((uint64_t)order->start_byte >> 12) + page]++;
	return 0;
}

static const struct prefetch_actor actor = { .fetch = fetch };

static struct bulk_read begin(void)
{
	memset(times_ordered, 0, sizeof(times_ordered));
	return (struct bulk_read){ .actor = &actor, .page_shift = 12 };
}

static bool complete_oldest(struct bulk_read *bulk, uint64_t waiting_pages)
{
	const struct page_sample_event sample = {
		.start_byte = (int64_t)bulk->orders[0].extent.start << 12,
		.present = { waiting_pages },
	};
	struct extent extent;

	return bulk_read_take_sample(bulk, &sample, &extent);
}

static void overlapping_extents_are_read_once_and_nothing_else_is(void **state UNUSED)
{
	for (long seed = 0; seed < 50; seed++) {
		struct bulk_read bulk = begin();
		uint8_t wanted[FILE_PAGES] = { 0 };

		srand48(seed);
		for (int round = 0; round < 20 || bulk.in_flight; round++) {
			uint64_t start = (uint64_t)lrand48() % 7000,
				 pages = (uint64_t)lrand48() % 900;

			if (round < 20) {
				bulk_read_add(&bulk, (struct extent){ start, start + pages });
				memset(wanted + start, 1, pages);
			}
			bulk_read_submitted(&bulk, 0);
			complete_oldest(&bulk, 0);
			bulk_read_issue(&bulk, 256, 0);
		}
		assert_memory_equal(times_ordered, wanted, FILE_PAGES);
	}
}

static void no_more_is_ordered_until_the_oldest_pages_have_arrived(void **state UNUSED)
{
	struct bulk_read bulk = begin();

	bulk_read_add(&bulk, (struct extent){ 0, FILE_PAGES });
	bulk_read_issue(&bulk, 256, 0);
	assert_int_equal(bulk_read_pages_left(&bulk), FILE_PAGES - 256);
	assert_false(complete_oldest(&bulk, 0));
	bulk_read_submitted(&bulk, 0);
	assert_false(complete_oldest(&bulk, 1));
	assert_false(bulk_read_issue(&bulk, 256, 0));
	assert_true(complete_oldest(&bulk, 0));
	bulk_read_issue(&bulk, 256, 0);
	assert_int_equal(bulk_read_pages_left(&bulk), FILE_PAGES - 320);
}

static void a_hole_is_passed_in_one_step(void **state UNUSED)
{
	struct bulk_read bulk = begin();

	bulk_read_add(&bulk, (struct extent){ 0, FILE_PAGES });
	bulk_read_issue(&bulk, 256, 0);
	bulk_read_submitted(&bulk, 8000 << 12);
	assert_int_equal(bulk_read_pages_left(&bulk), FILE_PAGES - 8000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(overlapping_extents_are_read_once_and_nothing_else_is),
		cmocka_unit_test(no_more_is_ordered_until_the_oldest_pages_have_arrived),
		cmocka_unit_test(a_hole_is_passed_in_one_step),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
