/* SPDX-License-Identifier: GPL-2.0-only */
/* On-demand readahead, with and without the recovery of interleaved streams. */
#include <string.h>

#include "model/interleaved.h"
#include "seeded.h"
#include "util/base.h"

#define FILE_PAGES 16384

enum variant {
	PLAIN,
	RECOVERY,
	HISTORY,
};

/* One descriptor of one file, over a cache that never evicts. */
struct reader {
	enum variant variant;
	uint32_t max_pages;
	struct ondemand_window window;
	uint64_t previous_end;
	bool cached[FILE_PAGES];
	bool marked[FILE_PAGES];
	struct ondemand_window reads[FILE_PAGES];
	size_t read_count;
	size_t misses;
	size_t pages_read_twice;
};

static struct reader reader;

static void start(enum variant variant, uint32_t max_pages)
{
	memset(&reader, 0, sizeof(reader));
	reader.variant = variant;
	reader.max_pages = max_pages;
}

static bool holds(UNUSED const void *context, uint64_t index)
{
	return index < FILE_PAGES && reader.cached[index];
}

static const struct interleaved_cache cache = { .holds = holds };

static struct ondemand_window decide(const struct ondemand_access *access)
{
	if (reader.variant == PLAIN)
		return ondemand_step(&reader.window, access, reader.max_pages);
	if (reader.variant == HISTORY &&
	    ondemand_classify(&reader.window, access, reader.max_pages) == ONDEMAND_RANDOM &&
	    interleaved_from_history(&reader.window, access, reader.max_pages, &cache))
		return reader.window;
	return interleaved_step(&reader.window, access, reader.max_pages, &cache);
}

static void read_pages(uint64_t first, uint32_t pages)
{
	for (uint64_t index = first; index < first + pages; index++) {
		while (!reader.cached[index] || reader.marked[index]) {
			struct ondemand_access access = { index, first + pages - index,
							  reader.cached[index],
							  first == reader.previous_end };
			struct ondemand_window read = decide(&access);

			reader.misses += !access.at_marker;
			reader.marked[index] = false;
			assert_in_range(read.start + read.pages, 0, FILE_PAGES);
			for (uint64_t at = read.start; at < read.start + read.pages; at++) {
				reader.pages_read_twice += reader.cached[at];
				reader.cached[at] = true;
				reader.marked[at] = at == ondemand_marker(&read);
			}
			if (read.pages)
				reader.reads[reader.read_count++] = read;
		}
	}
	reader.previous_end = first + pages;
}

static void assert_read(size_t number, uint64_t first, uint32_t pages, uint32_t async_pages)
{
	assert_int_equal(reader.reads[number].start, first);
	assert_int_equal(reader.reads[number].pages, pages);
	assert_int_equal(reader.reads[number].async_pages, async_pages);
}

static void the_first_window_scales_with_the_request(UNUSED void **state)
{
	assert_int_equal(ondemand_first_pages(1, 32), 4);
	assert_int_equal(ondemand_first_pages(2, 32), 4);
	assert_int_equal(ondemand_first_pages(3, 32), 8);
	assert_int_equal(ondemand_first_pages(8, 32), 16);
	assert_int_equal(ondemand_first_pages(9, 32), 32);
	assert_int_equal(ondemand_first_pages(8, 256), 32);
	assert_int_equal(ondemand_first_pages(9, 256), 32);
	assert_int_equal(ondemand_first_pages(UINT32_MAX, UINT32_MAX), UINT32_MAX);
}

static void a_stream_ramps_by_four_then_by_two_to_the_maximum(UNUSED void **state)
{
	start(PLAIN, 256);
	for (uint64_t index = 0; index < 1000; index++)
		read_pages(index, 1);
	assert_read(0, 0, 4, 3);
	assert_read(1, 4, 16, 16);
	assert_read(2, 20, 32, 32);
	assert_read(3, 52, 64, 64);
	assert_read(4, 116, 128, 128);
	assert_read(5, 244, 256, 256);
	assert_read(6, 500, 256, 256);
	assert_int_equal(reader.misses, 1);
}

static void a_lone_miss_is_read_as_it_is_and_leaves_the_window(UNUSED void **state)
{
	start(PLAIN, 32);
	read_pages(0, 1);
	read_pages(5000, 2);
	read_pages(1, 1);
	assert_read(1, 5000, 2, 0);
	assert_read(2, 4, 8, 8);
}

static void a_request_beyond_the_maximum_opens_a_window_anywhere(UNUSED void **state)
{
	start(PLAIN, 32);
	read_pages(5000, 33);
	assert_read(0, 5000, 32, 16);
}

static void a_miss_at_the_end_of_the_window_moves_it_on(UNUSED void **state)
{
	start(PLAIN, 32);
	read_pages(0, 1);
	read_pages(4, 1);
	assert_read(1, 4, 8, 8);
}

static void read_around_is_centred_and_stops_at_the_start(UNUSED void **state)
{
	struct ondemand_window window = ondemand_read_around(100, 32);

	assert_int_equal(window.start, 84);
	assert_int_equal(window.pages, 32);
	assert_int_equal(ondemand_marker(&window), 108);
	assert_int_equal(ondemand_read_around(3, 32).start, 0);
}

static void alternate(uint64_t first, uint64_t second, unsigned int rounds)
{
	for (unsigned int i = 0; i < rounds; i++) {
		read_pages(first + i, 1);
		read_pages(second + i, 1);
	}
}

static void the_original_cannot_start_on_strict_alternation(UNUSED void **state)
{
	start(RECOVERY, 32);
	alternate(1, 1001, 200);
	assert_int_equal(reader.misses, 400);
}

static void cached_history_starts_both_streams_on_strict_alternation(UNUSED void **state)
{
	start(HISTORY, 32);
	alternate(1, 1001, 200);
	assert_read(4, 3, 3, 1);
	assert_read(5, 1003, 3, 1);
	assert_int_equal(reader.misses, 6);
}

static void read_loose_interleaving(enum variant variant)
{
	static const uint64_t pages[] = { 1, 2, 1001, 3, 1002, 1003 };

	start(variant, 32);
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		read_pages(pages[i], 1);
	alternate(4, 1004, 200);
}

static void loose_interleaving_starts_streams_at_pages_2_and_1003(UNUSED void **state)
{
	read_loose_interleaving(RECOVERY);
	assert_read(0, 1, 1, 0);
	assert_read(1, 2, 4, 3);
	assert_read(2, 1001, 1, 0);
	assert_read(3, 6, 8, 8);
	assert_read(4, 1002, 1, 0);
	assert_read(5, 1003, 4, 3);
	assert_int_equal(reader.misses, 5);
	assert_int_equal(reader.reads[reader.read_count - 1].pages, 32);
	assert_int_equal(reader.reads[reader.read_count - 2].pages, 32);
}

static void without_recovery_one_of_two_streams_loses_its_readahead(UNUSED void **state)
{
	read_loose_interleaving(PLAIN);
	assert_in_range(reader.misses, 190, 210);
}

static void recovery_looks_no_further_than_the_maximum(UNUSED void **state)
{
	start(RECOVERY, 32);
	memset(&reader.cached[100], true, 32);
	assert_true(interleaved_recover(&reader.window, 100, 32, &cache));
	assert_int_equal(reader.window.start, 132);
	reader.cached[132] = true;
	assert_false(interleaved_recover(&reader.window, 100, 32, &cache));
	assert_int_equal(reader.window.start, 132);
}

static void any_stream_misses_once_and_its_windows_tile_the_file(UNUSED void **state)
{
	struct seeded seeded = SEEDED(1);

	for (int round = 0; round < 200; round++) {
		uint32_t max_pages = seeded_between(&seeded, 2, 512);
		uint64_t end = 0;

		start(seeded_between(&seeded, PLAIN, HISTORY), max_pages);
		while (reader.previous_end < 4096)
			read_pages(reader.previous_end, seeded_between(&seeded, 1, 600));
		for (size_t i = 0; i < reader.read_count; i++) {
			assert_int_equal(reader.reads[i].start, end);
			assert_in_range(reader.reads[i].pages, i ? reader.reads[i - 1].pages : 1,
					max_pages);
			end += reader.reads[i].pages;
		}
		assert_int_equal(reader.misses, 1);
		assert_in_range(end - reader.previous_end, 0, 2 * max_pages);
	}
}

static void started_streams_never_miss_in_any_order(UNUSED void **state)
{
	struct seeded seeded = SEEDED(2);

	for (int round = 0; round < 100; round++) {
		size_t streams = seeded_between(&seeded, 2, 8), misses;
		uint64_t next[8];

		start(RECOVERY, seeded_between(&seeded, 8, 128));
		for (size_t i = 0; i < streams; i++) {
			read_pages(i * 2000 + 10, 1);
			read_pages(i * 2000 + 11, 1);
			next[i] = i * 2000 + 12;
		}
		misses = reader.misses;
		for (int step = 0; step < 1500; step++)
			read_pages(next[seeded_between(&seeded, 0, streams - 1)]++, 1);
		assert_int_equal(reader.misses, misses);
		assert_int_equal(reader.pages_read_twice, 0);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_first_window_scales_with_the_request),
		cmocka_unit_test(a_stream_ramps_by_four_then_by_two_to_the_maximum),
		cmocka_unit_test(a_lone_miss_is_read_as_it_is_and_leaves_the_window),
		cmocka_unit_test(a_request_beyond_the_maximum_opens_a_window_anywhere),
		cmocka_unit_test(a_miss_at_the_end_of_the_window_moves_it_on),
		cmocka_unit_test(read_around_is_centred_and_stops_at_the_start),
		cmocka_unit_test(the_original_cannot_start_on_strict_alternation),
		cmocka_unit_test(cached_history_starts_both_streams_on_strict_alternation),
		cmocka_unit_test(loose_interleaving_starts_streams_at_pages_2_and_1003),
		cmocka_unit_test(without_recovery_one_of_two_streams_loses_its_readahead),
		cmocka_unit_test(recovery_looks_no_further_than_the_maximum),
		cmocka_unit_test(any_stream_misses_once_and_its_windows_tile_the_file),
		cmocka_unit_test(started_streams_never_miss_in_any_order),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
