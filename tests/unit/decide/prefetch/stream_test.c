/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/stream.h"

#include <string.h>

#include "seeded.h"

#define PAGE 4096
#define FILE_PAGES 20000

/* Marks what the lead orders, with its reader always just behind. */
static void order_everything(struct prefetch_stream *stream, uint8_t fetched[FILE_PAGES])
{
	struct prefetch_order order;
	int64_t through;

	while (prefetch_stream_order(stream, &order, &through)) {
		assert_true(through - stream->passed <= stream->distance);
		for (uint32_t i = 0; i < order.count; i++) {
			int64_t start = order.start_byte + i * order.stride_bytes;

			for (int64_t page = MAX(start, 0) / PAGE;
			     page * PAGE < start + (int64_t)order.length_bytes && page < FILE_PAGES;
			     page++)
				fetched[page]++;
		}
		stream->passed = stream->issued = through;
	}
}

static void a_backward_stream_fetches_every_page_below_it_once(void **state UNUSED)
{
	const struct progression backwards = { PROGRESSION_REVERSE, .start_byte = 12345L * PAGE,
					       .stride_bytes = -2L * PAGE,
					       .length_bytes = 3L * PAGE };
	uint8_t fetched[FILE_PAGES] = { 0 };
	struct prefetch_stream stream;

	assert_true(prefetch_stream_start(&stream, &backwards, FILE_PAGES, 12));
	order_everything(&stream, fetched);
	for (size_t page = 0; page < FILE_PAGES; page++)
		assert_int_equal(fetched[page], page < 12345);
}

static void a_strided_stream_fetches_exactly_the_pages_of_its_requests(void **state UNUSED)
{
	for (unsigned short seed = 0; seed < 100; seed++) {
		struct seeded seeded = SEEDED(seed);
		int64_t length = (int64_t)seeded_between(&seeded, 1, 30000);
		int64_t stride =
			(2 * length + (int64_t)seeded_between(&seeded, 2L * PAGE, 200000)) *
			(seed % 2 ? 1 : -1);
		const struct progression strided = { PROGRESSION_STRIDED, .exact = true,
						     .start_byte = 10000L * PAGE,
						     .stride_bytes = stride,
						     .length_bytes = (uint64_t)length };
		uint8_t fetched[FILE_PAGES] = { 0 }, read[FILE_PAGES] = { 0 };
		struct prefetch_stream stream;

		assert_true(prefetch_stream_start(&stream, &strided, FILE_PAGES, 12));
		order_everything(&stream, fetched);
		for (int64_t start = strided.start_byte + stride;
		     start + length > 0 && start < (int64_t)FILE_PAGES * PAGE; start += stride)
			for (int64_t page = MAX(start, 0) / PAGE;
			     page <= (start + length - 1) / PAGE && page < FILE_PAGES; page++)
				read[page] = 1;
		assert_memory_equal(fetched, read, FILE_PAGES);
	}
}

static void a_miss_between_the_requests_is_somebody_elses(void **state UNUSED)
{
	const struct progression strided = { PROGRESSION_STRIDED, .exact = true,
					     .stride_bytes = 16L * PAGE, .length_bytes = PAGE };
	struct prefetch_stream stream;
	int64_t element;

	assert_true(prefetch_stream_start(&stream, &strided, FILE_PAGES, 12));
	stream.issued = 16;
	assert_false(prefetch_stream_claims(&stream, 5 * 16 + 3, &element));
	assert_false(prefetch_stream_claims(&stream, 500 * 16, &element));
	assert_true(prefetch_stream_claims(&stream, 5 * 16, &element));
	assert_int_equal(element, 5);
}

static void misses_teach_a_mappings_stream_the_fraction_of_its_stride(void **state UNUSED)
{
	const struct progression guess = { PROGRESSION_STRIDED, .start_byte = 120L * PAGE,
					   .stride_bytes = 40L * PAGE, .length_bytes = PAGE };
	const int64_t stride = 40 * PAGE + 700;
	struct prefetch_stream stream;
	int64_t element, misses = 0;

	assert_true(prefetch_stream_start(&stream, &guess, 1 << 20, 12));
	for (int64_t n = 1; n < 5000; n++) {
		uint64_t index = (uint64_t)((n + 3) * stride / PAGE);
		struct page_range fetched = prefetch_stream_pages(&stream, n, n);

		stream.passed = stream.issued = n;
		if (index < fetched.start || index >= fetched.end) {
			assert_true(prefetch_stream_claims(&stream, index, &element));
			misses++;
		}
	}
	assert_in_range(misses, 1, 50);
	assert_true(stream.length_bytes <= 4L * PAGE);
}

static void no_stream_starts_near_the_end_of_its_file(void **state UNUSED)
{
	const struct progression backwards = { PROGRESSION_REVERSE, .start_byte = 5L * PAGE,
					       .stride_bytes = -PAGE, .length_bytes = PAGE };
	struct prefetch_stream stream;

	assert_false(prefetch_stream_start(&stream, &backwards, FILE_PAGES, 12));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_backward_stream_fetches_every_page_below_it_once),
		cmocka_unit_test(a_strided_stream_fetches_exactly_the_pages_of_its_requests),
		cmocka_unit_test(a_miss_between_the_requests_is_somebody_elses),
		cmocka_unit_test(misses_teach_a_mappings_stream_the_fraction_of_its_stride),
		cmocka_unit_test(no_stream_starts_near_the_end_of_its_file),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
