/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/write_behind.h"
#include "seeded.h"
#include "util/base.h"

static const struct write_behind_limits at_end = { WRITE_BEHIND_AT_END, 16 * MIB, MIB };
static const struct write_behind_limits anywhere = { WRITE_BEHIND_ANYWHERE, 16 * MIB, MIB };

struct writer {
	const struct write_behind_limits *limits;
	struct write_behind_cursor cursor;
	uint64_t size_bytes;
	unsigned int flags;
};

static void write_at(struct writer *writer, uint64_t offset_bytes, uint64_t bytes)
{
	struct write_behind_write write = { offset_bytes, bytes, writer->size_bytes,
					    writer->flags };

	write_behind_note(&writer->cursor, writer->limits, &write);
	writer->size_bytes = MAX(writer->size_bytes, offset_bytes + bytes);
}

/* Writes in 64 KiB pieces to a disk that is never busy. Returns the bytes started. */
static uint64_t stream(struct writer *writer, uint64_t offset_bytes, uint64_t bytes)
{
	uint64_t started_bytes = 0;

	for (uint64_t done = 0; done < bytes; done += 64 * KIB) {
		write_at(writer, offset_bytes + done, 64 * KIB);
		started_bytes += write_behind_take(&writer->cursor, writer->limits, 0).bytes;
	}
	return started_bytes;
}

static uint64_t close_file(struct writer *writer)
{
	return write_behind_close(&writer->cursor, writer->limits).bytes;
}

static void a_copy_leaves_one_window_dirty_and_close_flushes_it(UNUSED void **state)
{
	struct writer writer = { .limits = &at_end };

	assert_int_equal(stream(&writer, 0, 16 * MIB), 0);
	assert_int_equal(stream(&writer, 16 * MIB, 64 * KIB), MIB);
	assert_int_equal(stream(&writer, writer.size_bytes, 3200 * MIB - writer.size_bytes),
			 3183 * MIB);
	assert_int_equal(close_file(&writer), 16 * MIB);
	assert_int_equal(close_file(&writer), 0);
}

static void off_a_zero_window_and_ignored_files_start_nothing(UNUSED void **state)
{
	const struct write_behind_limits off = { WRITE_BEHIND_NOTHING, 16 * MIB, MIB };
	const struct write_behind_limits zero = { WRITE_BEHIND_ANYWHERE, 0, MIB };
	struct writer writers[] = { { .limits = &off },
				    { .limits = &zero },
				    { .limits = &anywhere, .flags = WRITE_BEHIND_IGNORED } };

	for (size_t i = 0; i < ARRAY_SIZE(writers); i++) {
		assert_int_equal(stream(&writers[i], 0, 64 * MIB), 0);
		assert_int_equal(close_file(&writers[i]), 0);
	}
}

static void an_overwrite_is_followed_only_in_the_wider_mode(UNUSED void **state)
{
	struct writer strict = { .limits = &at_end, .size_bytes = GIB };
	struct writer wide = { .limits = &anywhere, .size_bytes = GIB };

	assert_int_equal(stream(&strict, 0, 64 * MIB), 0);
	assert_int_equal(stream(&wide, 0, 64 * MIB), 48 * MIB);
}

static void a_rewrite_after_truncation_starts_over(UNUSED void **state)
{
	struct writer writer = { .limits = &at_end, .flags = WRITE_BEHIND_O_APPEND };

	stream(&writer, 0, 64 * MIB);
	writer.size_bytes = 0;
	assert_int_equal(stream(&writer, 0, 32 * MIB), 16 * MIB);
	assert_int_equal(writer.cursor.behind_bytes, 16 * MIB);
}

static void random_writes_start_nothing(UNUSED void **state)
{
	struct writer writer = { .limits = &anywhere, .size_bytes = GIB };
	struct seeded seeded = SEEDED(3);

	for (int i = 0; i < 10000; i++)
		assert_int_equal(
			stream(&writer, seeded_between(&seeded, 0, 16000) * 64 * KIB, 64 * KIB), 0);
	assert_int_equal(close_file(&writer), 0);
}

static void close_flushes_a_new_file_only_from_one_batch_up(UNUSED void **state)
{
	struct writer small = { .limits = &at_end }, large = { .limits = &at_end };
	struct writer old = { .limits = &at_end, .size_bytes = MIB };

	write_at(&small, 0, MIB - 1);
	write_at(&large, 0, MIB);
	write_at(&old, MIB, 4 * MIB);
	assert_int_equal(close_file(&small), 0);
	assert_int_equal(close_file(&large), MIB);
	assert_int_equal(close_file(&old), 0);
}

static void appends_add_up_across_descriptors_and_reopenings(UNUSED void **state)
{
	struct writer writer = { .limits = &at_end,
				 .size_bytes = 4 * KIB,
				 .flags = WRITE_BEHIND_O_APPEND };
	uint64_t started_bytes = 0;

	while (!started_bytes) {
		assert_int_equal(close_file(&writer), 0);
		writer.size_bytes += 64 * KIB; /* somebody else's line */
		started_bytes = stream(&writer, writer.size_bytes, 64 * KIB);
	}
	assert_int_equal(writer.size_bytes, 16 * MIB + 4 * KIB);
	assert_int_equal(writer.cursor.behind_bytes, MIB);
}

static void the_first_append_to_a_long_log_looks_back_one_window(UNUSED void **state)
{
	struct writer writer = { .limits = &at_end,
				 .size_bytes = GIB,
				 .flags = WRITE_BEHIND_O_APPEND };

	write_at(&writer, GIB, 100);
	assert_int_equal(write_behind_take(&writer.cursor, &at_end, 0).offset_bytes,
			 GIB - 16 * MIB);
}

static void any_stream_is_started_once_in_order_within_one_window(UNUSED void **state)
{
	struct seeded seeded = SEEDED(7);

	for (int round = 0; round < 300; round++) {
		struct write_behind_limits limits = { .scope = WRITE_BEHIND_AT_END };
		struct writer writer = { .limits = &limits };
		uint64_t started_bytes = 0, in_flight_bytes = 0;

		limits.window_bytes = seeded_between(&seeded, 1, 16 * MIB);
		limits.batch_bytes = seeded_between(&seeded, 0, 4 * MIB);
		for (int step = 0; step < 300; step++) {
			struct write_behind_range range;

			write_at(&writer, writer.size_bytes, seeded_between(&seeded, 1, 2 * MIB));
			in_flight_bytes = minus(in_flight_bytes, seeded_between(&seeded, 0, MIB));
			range = write_behind_take(&writer.cursor, &limits, in_flight_bytes);
			assert_int_equal(range.offset_bytes, started_bytes);
			if (range.bytes)
				assert_true(range.bytes >=
					    MIN(limits.batch_bytes, limits.window_bytes));
			started_bytes += range.bytes;
			in_flight_bytes += range.bytes;
			assert_true(in_flight_bytes <= limits.window_bytes);
			assert_true(started_bytes <= writer.size_bytes);
		}
		assert_true(started_bytes > 0);
		assert_int_equal(started_bytes + close_file(&writer), writer.size_bytes);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_copy_leaves_one_window_dirty_and_close_flushes_it),
		cmocka_unit_test(off_a_zero_window_and_ignored_files_start_nothing),
		cmocka_unit_test(an_overwrite_is_followed_only_in_the_wider_mode),
		cmocka_unit_test(a_rewrite_after_truncation_starts_over),
		cmocka_unit_test(random_writes_start_nothing),
		cmocka_unit_test(close_flushes_a_new_file_only_from_one_batch_up),
		cmocka_unit_test(appends_add_up_across_descriptors_and_reopenings),
		cmocka_unit_test(the_first_append_to_a_long_log_looks_back_one_window),
		cmocka_unit_test(any_stream_is_started_once_in_order_within_one_window),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
