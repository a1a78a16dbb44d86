/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Streams, patterns and the fate of readahead, against a model of the kernel that knows the truth.
 */
#include "scene.h"
#include "seeded.h"

#define SEEDS 40

struct fixture {
	struct scene scene;
	struct scene_file file;
	struct progression progression; /* the last certain one */
	uint64_t certain_steps;
};

static void on_window(void *context, struct read_file *file UNUSED,
		      const struct window_event *window UNUSED, const struct step *step,
		      const struct window_row *row UNUSED)
{
	struct fixture *fixture = context;

	if (!step->progression.certain)
		return;
	fixture->progression = step->progression;
	fixture->certain_steps++;
}

static void begin(struct fixture *fixture, uint32_t max_pages)
{
	*fixture = (struct fixture){ 0 };
	scene_begin(&fixture->scene,
		    &(struct read_listener){ .window = on_window, .context = fixture });
	scene_open(&fixture->scene, &fixture->file, 1, max_pages);
}

static void end(struct fixture *fixture)
{
	scene_close(&fixture->file);
	scene_end(&fixture->scene);
}

static void read_at(struct fixture *fixture, uint64_t index, uint32_t pages)
{
	fixture->scene.now_ns += 100 * NS_PER_US;
	scene_read(&fixture->file, index, pages);
}

static struct snapshot_file row_of(struct fixture *fixture)
{
	struct snapshot_file row;

	scene_query(&fixture->file);
	reads_describe(&fixture->scene.reads, scene_tracked(&fixture->file), UINT64_MAX, &row);
	return row;
}

static void assert_pattern(struct fixture *fixture, enum pattern pattern, uint32_t streams)
{
	assert_string_equal(pattern_name(row_of(fixture).pattern), pattern_name(pattern));
	assert_int_equal(row_of(fixture).streams, streams);
}

static void both_classic_interleavings_are_two_streams(void **state UNUSED)
{
	static const uint64_t sequences[][7] = { { 1, 1001, 2, 1002, 3, 1003, 4 },
						 { 1, 2, 1001, 3, 1002, 1003, 4 } };
	struct fixture fixture;

	for (size_t i = 0; i < ARRAY_SIZE(sequences); i++) {
		begin(&fixture, 32);
		for (size_t read = 0; read < ARRAY_SIZE(sequences[i]); read++)
			read_at(&fixture, sequences[i][read], 1);
		assert_pattern(&fixture, PATTERN_INTERLEAVED, 2);
		end(&fixture);
	}
}

static void any_number_of_streams_in_any_order_is_counted(void **state UNUSED)
{
	for (unsigned short seed = 0; seed < SEEDS; seed++) {
		struct seeded seeded = SEEDED(seed);
		uint32_t streams = (uint32_t)seeded_between(&seeded, 1, 100),
			 size = (uint32_t)seeded_between(&seeded, 1, 16);
		uint64_t next[100];
		struct fixture fixture;

		begin(&fixture, 32);
		for (uint32_t i = 0; i < streams; i++)
			next[i] = i * 10000 + seeded_between(&seeded, 0, 999);
		for (uint32_t read = 0; read < 600 / size * streams; read++) {
			uint64_t *position =
				&next[seed % 2 ? read % streams :
						 seeded_between(&seeded, 0, streams - 1)];

			read_at(&fixture, *position, size);
			*position += size;
		}
		assert_pattern(&fixture, streams > 1 ? PATTERN_INTERLEAVED : PATTERN_SEQUENTIAL,
			       streams);
		end(&fixture);
	}
}

static void any_stride_is_found_to_the_byte_within_five_misses(void **state UNUSED)
{
	for (unsigned short seed = 0; seed < SEEDS; seed++) {
		struct seeded seeded = SEEDED(seed);
		int64_t size = (int64_t)seeded_between(&seeded, 1, 20000);
		int64_t stride = (size + (int64_t)seeded_between(&seeded, 20000, 900000)) *
				 (seed % 2 ? 1 : -1);
		int64_t byte = (int64_t)(2 * GIB) + (int64_t)seeded_between(&seeded, 0, 99999);
		struct fixture fixture;

		begin(&fixture, 32);
		for (int read = 0; read < 5; read++, byte += stride) {
			read_at(&fixture, (uint64_t)byte / 4096,
				(uint32_t)((byte + size - 1) / 4096 - byte / 4096 + 1));
			fixture.file.previous_end = byte + size;
		}
		assert_int_equal(fixture.progression.kind, PROGRESSION_STRIDED);
		assert_true(fixture.progression.exact);
		assert_int_equal(fixture.progression.stride_bytes, stride);
		assert_int_equal(fixture.progression.start_byte +
					 (int64_t)fixture.progression.length_bytes,
				 byte - stride + size);
		assert_pattern(&fixture, PATTERN_STRIDED, 1);
		end(&fixture);
	}
}

static void backward_and_strided_streams_are_counted(void **state UNUSED)
{
	for (unsigned short seed = 0; seed < SEEDS; seed++) {
		struct seeded seeded = SEEDED(seed);
		uint32_t streams = (uint32_t)seeded_between(&seeded, 2, 32);
		int64_t stride = seed % 2 ? -1 : (int64_t)seeded_between(&seeded, 8, 40);
		int64_t next[32];
		struct fixture fixture;

		begin(&fixture, 32);
		/* Evenly spaced, each round of the streams looks like a stride of its own. */
		for (uint32_t i = 0; i < streams; i++)
			next[i] = 1000 + (int64_t)i * 30000 +
				  (seed % 4 < 2 ? (int64_t)seeded_between(&seeded, 0, 999) : 0);
		for (uint32_t read = 0; read < 100 * streams; read++)
			read_at(&fixture, (uint64_t)(next[read % streams] += stride), 1);
		assert_pattern(&fixture, stride < 0 ? PATTERN_REVERSE : PATTERN_STRIDED, streams);
		for (int read = 0; read < 400; read++)
			read_at(&fixture, (uint64_t)(next[0] += stride), 1);
		assert_pattern(&fixture, stride < 0 ? PATTERN_REVERSE : PATTERN_STRIDED, 1);
		end(&fixture);
	}
}

static void streams_of_large_requests_are_counted_without_readahead(void **state UNUSED)
{
	const uint32_t streams = 4, request_pages = 256;
	struct fixture fixture;

	begin(&fixture, 0);
	for (uint32_t read = 0; read < 3 * streams; read++) {
		uint64_t start = read % streams * 10000 + read / streams * request_pages;

		for (uint32_t page = 0; page < request_pages; page++) {
			struct window_event miss = { .file_id = fixture.file.id,
						     .index = start + page,
						     .start = start + page,
						     .pages = 1,
						     .request_pages = request_pages - page,
						     .file_pages = SCENE_FILE_PAGES,
						     .previous_end = fixture.file.previous_end,
						     .trigger = TRIGGER_MISS };

			fixture.scene.now_ns += 100 * NS_PER_US;
			scene_send(&fixture.scene, &miss, EVENT_WINDOW, sizeof(miss));
		}
		fixture.file.previous_end = (int64_t)(start + request_pages) << SCENE_PAGE_SHIFT;
	}
	assert_pattern(&fixture, PATTERN_INTERLEAVED, streams);
	end(&fixture);
}

static void a_backward_tree_scan_is_reverse_despite_its_hops(void **state UNUSED)
{
	struct seeded seeded = SEEDED(1);
	struct fixture fixture;

	begin(&fixture, 32);
	for (uint64_t leaf = 50000; leaf > 49000; leaf -= seeded_between(&seeded, 0, 9) ? 1 : 3) {
		read_at(&fixture, leaf, 1);
		if (!seeded_between(&seeded, 0, 9))
			read_at(&fixture, seeded_between(&seeded, 1, 40000), 1);
	}
	assert_int_equal(fixture.progression.kind, PROGRESSION_REVERSE);
	assert_pattern(&fixture, PATTERN_REVERSE, 1);
	end(&fixture);
}

static void a_stride_whose_gaps_the_kernel_reads_ahead_is_no_stream(void **state UNUSED)
{
	struct fixture fixture;

	begin(&fixture, 128);
	for (uint64_t start = 0; start < 20 * UINT64_C(512); start += 512) {
		/* As Linux 6.1 has it: the request, and from a marker inside it as much again. */
		const struct window_event steps[] = {
			{ .index = start,
			  .start = start,
			  .async_pages = 128,
			  .request_pages = 256,
			  .trigger = TRIGGER_MISS },
			{ .index = start + 128,
			  .start = start + 256,
			  .async_pages = 256,
			  .request_pages = 128,
			  .trigger = TRIGGER_MARKER },
		};

		for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
			struct window_event window = steps[i];

			window.file_id = fixture.file.id;
			window.pages = 256;
			window.file_pages = SCENE_FILE_PAGES;
			window.previous_end = fixture.file.previous_end;
			window.flags = WINDOW_STATEFUL;
			scene_send(&fixture.scene, &window, EVENT_WINDOW, sizeof(window));
		}
		fixture.file.previous_end = (int64_t)(start + 256) << SCENE_PAGE_SHIFT;
	}
	assert_pattern(&fixture, PATTERN_STRIDED, 1);
	assert_int_equal(fixture.progression.length_bytes, 256 << SCENE_PAGE_SHIFT);
	end(&fixture);
}

static void a_backward_reader_that_outruns_its_prefetch_is_still_reverse(void **state UNUSED)
{
	struct fixture fixture;
	uint64_t page = 90000;

	begin(&fixture, 32);
	for (int miss = 0; miss < 4; miss++)
		read_at(&fixture, --page, 1);
	for (int order = 0; order < 20; order++) {
		struct window_event prefetch = { .file_id = fixture.file.id,
						 .start = page -= 1023,
						 .pages = 1023,
						 .file_pages = SCENE_FILE_PAGES,
						 .previous_end = -1,
						 .trigger = TRIGGER_PREFETCH };

		scene_send(&fixture.scene, &prefetch, EVENT_WINDOW, sizeof(prefetch));
		read_at(&fixture, --page, 1);
	}
	assert_pattern(&fixture, PATTERN_REVERSE, 1);
	end(&fixture);
}

static void random_reads_almost_never_look_like_a_progression(void **state UNUSED)
{
	uint64_t certain_steps = 0;

	for (unsigned short seed = 0; seed < SEEDS; seed++) {
		struct seeded seeded = SEEDED(seed);
		uint64_t pages = UINT64_C(4096) << seeded_between(&seeded, 0, 7);
		struct fixture fixture;

		begin(&fixture, 32);
		for (int read = 0; read < 1000; read++)
			read_at(&fixture, seeded_between(&seeded, 1, pages - 1), 1);
		assert_pattern(&fixture, PATTERN_RANDOM, 0);
		certain_steps += fixture.certain_steps;
		end(&fixture);
	}
	assert_in_range(certain_steps, 0, 4);
}

static void the_pattern_follows_a_change_of_phase(void **state UNUSED)
{
	struct seeded seeded = SEEDED(2);
	struct fixture fixture;

	begin(&fixture, 32);
	for (uint64_t index = 0; index < 100000; index += 16)
		read_at(&fixture, index, 16);
	assert_pattern(&fixture, PATTERN_SEQUENTIAL, 1);
	for (int read = 0; read < 2000; read++)
		read_at(&fixture, seeded_between(&seeded, 200000, 900000), 1);
	assert_pattern(&fixture, PATTERN_RANDOM, 0);
	end(&fixture);
}

static void waste_is_exactly_what_abandoned_runs_never_read(void **state UNUSED)
{
	for (unsigned short seed = 0; seed < SEEDS; seed++) {
		struct seeded seeded = SEEDED(seed);
		struct read_totals totals;
		struct fixture fixture;
		uint64_t unread;

		begin(&fixture, 8U << seeded_between(&seeded, 0, 7));
		for (uint64_t run = 0; run < 30; run++) {
			uint64_t start = run * 30000 + 1, length = seeded_between(&seeded, 1, 3000);
			uint32_t size = (uint32_t)seeded_between(&seeded, 1, 8);

			for (uint64_t index = start; index < start + length; index += size)
				read_at(&fixture, index, size);
		}
		scene_query(&fixture.file);
		unread = scene_reclaim(&fixture.file, 0, SCENE_FILE_PAGES);
		totals = row_of(&fixture).reads;
		assert_true(unread > 0);
		assert_int_equal(totals.wasted_bytes, unread * 4096);
		assert_int_equal(totals.fetched_bytes, fixture.file.counters.fetched_pages * 4096);
		assert_int_equal(totals.unconsumed_bytes, 0);
		assert_false(row_of(&fixture).thrashing);
		end(&fixture);
	}
}

static void pages_evicted_behind_a_stream_are_neither_waste_nor_thrashing(void **state UNUSED)
{
	struct fixture fixture;

	begin(&fixture, 256);
	for (uint64_t index = 0; index < 20000; index += 4) {
		read_at(&fixture, index, 4);
		/* Unseen by the agent, which hears of the eviction first. */
		if (index % 400 == 396) {
			int64_t previous_end = fixture.file.previous_end;

			fixture.file.previous_end = -1;
			scene_reclaim(&fixture.file, index - 396, index + 4);
			fixture.file.previous_end = previous_end;
		}
	}
	assert_int_equal(row_of(&fixture).reads.wasted_bytes, 0);
	assert_false(row_of(&fixture).thrashing);
	end(&fixture);
}

static void readahead_evicted_ahead_of_a_stream_is_thrashing(void **state UNUSED)
{
	struct fixture fixture;
	uint64_t unread = 0;

	begin(&fixture, 256);
	for (uint64_t index = 0; index < 4000; index += 4) {
		read_at(&fixture, index, 4);
		if (index % 200 == 196)
			unread += scene_reclaim(&fixture.file, 0, 5000);
	}
	assert_true(row_of(&fixture).thrashing);
	assert_int_equal(row_of(&fixture).reads.wasted_bytes, unread * 4096);
	assert_in_range(row_of(&fixture).reads.thrashed_bytes, unread * 4096 * 9 / 10,
			unread * 4096);
	end(&fixture);
}

static void a_full_table_keeps_the_busiest_file_and_the_device_total(void **state UNUSED)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	const uint64_t small_files = 20000;
	struct fixture fixture;

	begin(&fixture, 32);
	for (uint64_t index = 0; index < 4096; index += 16)
		read_at(&fixture, index, 16);
	scene_query(&fixture.file);
	for (uint64_t id = 2; id < 2 + small_files; id++) {
		struct file_event named = { .file_id = id, .inode_id = id, .bdi = SCENE_BDI };
		struct totals_event totals = { .file_id = id,
					       .flags = FILE_CLOSED,
					       .counters = { 1, 1, 0, 0 } };

		scene_send(&fixture.scene, &named, EVENT_FILE, sizeof(named));
		scene_send(&fixture.scene, &totals, EVENT_TOTALS, sizeof(totals));
		fixture.scene.now_ns += NS_PER_MS;
		scene_tick(&fixture.scene);
	}
	assert_int_equal(reads_snapshot(&fixture.scene.reads,
					&(struct snapshot_request){ .max_files = 1 }, 0, snapshot),
			 0);
	assert_int_equal(host_snapshot(&fixture.scene.host, snapshot), 0);
	assert_string_equal(snapshot->files[0].path, "/data/file");
	assert_true(snapshot->forgotten_files > 0);
	assert_int_equal(snapshot->forgotten_files + snapshot->omitted_files, small_files);
	assert_int_equal(snapshot->devices[0].reads.fetched_bytes,
			 (fixture.file.counters.fetched_pages + small_files) * 4096);
	snapshot_free(snapshot);
	end(&fixture);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(both_classic_interleavings_are_two_streams),
		cmocka_unit_test(any_number_of_streams_in_any_order_is_counted),
		cmocka_unit_test(any_stride_is_found_to_the_byte_within_five_misses),
		cmocka_unit_test(backward_and_strided_streams_are_counted),
		cmocka_unit_test(streams_of_large_requests_are_counted_without_readahead),
		cmocka_unit_test(a_backward_tree_scan_is_reverse_despite_its_hops),
		cmocka_unit_test(a_stride_whose_gaps_the_kernel_reads_ahead_is_no_stream),
		cmocka_unit_test(a_backward_reader_that_outruns_its_prefetch_is_still_reverse),
		cmocka_unit_test(random_reads_almost_never_look_like_a_progression),
		cmocka_unit_test(the_pattern_follows_a_change_of_phase),
		cmocka_unit_test(waste_is_exactly_what_abandoned_runs_never_read),
		cmocka_unit_test(pages_evicted_behind_a_stream_are_neither_waste_nor_thrashing),
		cmocka_unit_test(readahead_evicted_ahead_of_a_stream_is_thrashing),
		cmocka_unit_test(a_full_table_keeps_the_busiest_file_and_the_device_total),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
