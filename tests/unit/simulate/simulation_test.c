/* SPDX-License-Identifier: GPL-2.0-only */
/* The simulator, on made-up recordings whose right answers can be worked out by hand. */
#include "view/simulation.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "io_events.h"
#include "record/recorder.h"
#include "seeded.h"
#include "swap_events.h"

#define PAGE_BYTES (4 * KIB)
#define FILE_PAGES (1U << 19)

static struct {
	int fd;
	struct recorder *recorder;
	uint64_t now_ns;
	uint64_t fetched_pages;
	struct simulation *simulation;
} scene;

#define EMIT(its_type, structure, ...)                                                          \
	assert_int_equal(recorder_add(scene.recorder,                                           \
				      &(structure){ .head = { (its_type), sizeof(structure), 0, \
							      scene.now_ns += NS_PER_US },      \
						    __VA_ARGS__ }                               \
					       .head),                                          \
			 0)

/* Files 1 to files are open in process 1, and their inodes have the same numbers. */
static void begin(uint32_t flags, uint32_t read_ahead_kb, uint64_t files)
{
	scene.fd = memfd_create("recording", 0);
	assert_int_equal(recorder_new(scene.fd, &scene.recorder), 0);
	EMIT(EVENT_START, struct start_event, .memory_bytes = 8 * GIB, .page_shift = 12,
	     .flags = flags);
	EMIT(EVENT_DEVICE, struct device_event, .bdi = "8:0", .disk = "\033[2Jsda",
	     .read_ahead_kb = read_ahead_kb, .max_sectors_kb = 1024);
	for (uint64_t id = 1; id <= files; id++)
		EMIT(EVENT_FILE, struct file_event, .file_id = id, .inode_id = id, .pid = 1,
		     .bdi = "8:0");
}

static void window(uint64_t file, uint32_t trigger, uint32_t flags, uint64_t index, uint64_t start,
		   uint32_t pages)
{
	EMIT(EVENT_WINDOW, struct window_event, .file_id = file, .index = index, .start = start,
	     .file_pages = FILE_PAGES, .request_pages = 1, .pages = pages, .trigger = trigger,
	     .flags = flags, .counters.fetched_pages = scene.fetched_pages += pages);
}

/* The windows of streams that keep pace, one on each file. Each ends on its last marker. */
static void streams(uint64_t files, uint32_t flags, uint32_t window_pages, uint64_t windows)
{
	for (uint64_t file = 1; file <= files; file++)
		window(file, flags ? TRIGGER_FAULT : TRIGGER_MISS, flags, 0, 0, window_pages);
	for (uint64_t index = 0; index <= windows * window_pages; index += window_pages) {
		scene.now_ns += 100 * NS_PER_MS;
		for (uint64_t file = 1; file <= files; file++)
			window(file, TRIGGER_MARKER, flags, index, index + window_pages,
			       window_pages);
	}
}

static void read_pages(uint64_t index, uint32_t pages)
{
	EMIT(EVENT_ACCESS, struct access_event, .inode_id = 1, .index = index, .pages = pages,
	     .pid = 1, .kind = ACCESS_READ);
}

static const struct simulated_table *simulate(enum algorithm algorithm, uint64_t memory_bytes)
{
	char path[32], error[RECORDING_ERROR_BYTES];
	struct simulation_request request = { path, algorithm, memory_bytes };

	if (scene.recorder)
		assert_int_equal(recorder_finish(scene.recorder), 0);
	recorder_free(scene.recorder);
	scene.recorder = NULL;
	free(scene.simulation);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", scene.fd);
	assert_int_equal(simulation_run(&request, &scene.simulation, error), 0);
	return scene.simulation->devices;
}

static uint64_t used_pages(const struct simulated_row *row)
{
	return (row->read_bytes - row->wasted_bytes - row->unconsumed_bytes) / PAGE_BYTES;
}

static void a_stream_is_rebuilt_from_its_markers_and_wants_a_large_window(UNUSED void **state)
{
	for (uint32_t flags = 0; flags <= WINDOW_MAPPED; flags += WINDOW_MAPPED) {
		const struct simulated_table *table;

		begin(0, 128, 1);
		streams(1, flags, 32, 4096);
		table = simulate(ALGORITHM_INTERLEAVED, 0);
		assert_int_equal(table->rows_count, 11);
		for (size_t i = 0; i < table->rows_count; i++) {
			assert_int_equal(used_pages(&table->rows[i]), 4096 * 32 + 1);
			assert_int_equal(table->rows[i].wasted_bytes, 0);
		}
		assert_in_range(simulation_row(table, 128)->ios, 4096, 4102);
		assert_in_range(simulation_row(table, 4096)->average_io_bytes, 900 * KIB, MIB);
		assert_in_range(table->recommended, 4096, 8192);
		assert_int_equal(scene.simulation->memory_source, MEMORY_OF_MACHINE);
	}
}

static void a_stream_cut_off_by_the_end_is_not_charged_for_its_last_windows(UNUSED void **state)
{
	const struct simulated_row *row;

	begin(0, 128, 1);
	streams(1, 0, 32, 512);
	row = simulation_row(simulate(ALGORITHM_INTERLEAVED, 0), 16384);
	assert_true(row->unconsumed_bytes >= 16 * MIB);
	/* 2 ns a byte, and half a millisecond for each of about a dozen windows. */
	assert_in_range(row->time_ns, 2 * (64 * MIB), 2 * (64 * MIB) + 10 * NS_PER_MS);
}

static void random_faults_waste_their_read_around(UNUSED void **state)
{
	const struct simulated_table *table;
	struct seeded seeded = SEEDED(1);

	begin(0, 8192, 1);
	for (int i = 0; i < 100; i++) {
		uint64_t index = seeded_between(&seeded, 4096, FILE_PAGES - 4096);

		window(1, TRIGGER_FAULT, WINDOW_MAPPED, index, index - 1024, 2048);
	}
	table = simulate(ALGORITHM_INTERLEAVED, 64 * MIB);
	assert_int_equal(simulation_row(table, 16)->read_bytes, 100 * 16 * KIB);
	assert_int_equal(used_pages(simulation_row(table, 8192)), 100);
	assert_in_range(simulation_row(table, 8192)->wasted_bytes, 680 * MIB, 736 * MIB);
	assert_in_range(simulation_row(table, 8192)->unconsumed_bytes, 63 * MIB, 64 * MIB);
	assert_int_equal(table->recommended, 16);
}

static void values_that_would_read_terabytes_are_given_up_with_a_note(UNUSED void **state)
{
	const struct simulated_table *table;

	begin(0, 16, 1);
	for (uint64_t i = 0; i < 2100; i++)
		window(1, TRIGGER_FAULT, WINDOW_MAPPED, 4096 + i * 8191 % 500000, 0, 0);
	table = simulate(ALGORITHM_INTERLEAVED, MIB);
	assert_int_equal(table->rows[table->rows_count - 1].setting, 8192);
	assert_non_null(strstr(scene.simulation->notes[2], "left out"));
}

static void a_hint_of_random_access_makes_the_setting_irrelevant(UNUSED void **state)
{
	const struct simulated_table *table;

	begin(0, 3000, 1);
	for (uint64_t i = 1; i <= 100; i++)
		window(1, TRIGGER_FAULT, WINDOW_MAPPED | FILE_HINT_RANDOM, i * 99, i * 99, 1);
	table = simulate(ALGORITHM_INTERLEAVED, 0);
	assert_int_equal(table->rows_count, 12);
	for (size_t i = 0; i < table->rows_count; i++) {
		assert_true(!i || table->rows[i].setting > table->rows[i - 1].setting);
		assert_int_equal(table->rows[i].read_bytes, 100 * PAGE_BYTES);
		assert_int_equal(table->rows[i].time_ns, 100 * (NS_PER_MS + NS_PER_S / 16000));
	}
	assert_int_equal(table->recommended, 3000);
}

/* Were each recorded window of 2 MiB replayed in one burst, small windows would hardly thrash. */
static void streams_thrash_once_two_windows_each_exceed_the_memory(UNUSED void **state)
{
	const struct simulated_table *table;

	begin(0, 2048, 20);
	streams(20, 0, 512, 4);
	table = simulate(ALGORITHM_INTERLEAVED, 6 * MIB);
	assert_int_equal(simulation_row(table, 128)->wasted_bytes, 0);
	assert_true(simulation_row(table, 512)->wasted_bytes > 20 * 4 * MIB);
	assert_in_range(table->recommended, 64, 256);
	assert_int_equal(simulation_row(simulate(ALGORITHM_INTERLEAVED, GIB), 512)->wasted_bytes,
			 0);
}

static void reads_larger_than_the_limit_keep_their_window(UNUSED void **state)
{
	const struct simulated_table *table;

	begin(0, 32, 60);
	for (uint64_t index = 0; index < 2048; index += 16)
		for (uint64_t file = 1; file <= 60; file++)
			EMIT(EVENT_WINDOW, struct window_event, .file_id = file, .index = index,
			     .start = index, .file_pages = 2048, .request_pages = 16, .pages = 16,
			     .trigger = TRIGGER_MISS);
	table = simulate(ALGORITHM_INTERLEAVED, 0);
	assert_int_equal(simulation_row(table, 32)->average_io_bytes, 64 * KIB);
	assert_true(simulation_row(table, 32)->time_ns <
		    simulation_row(table, 1024)->time_ns * 5 / 4);
}

static void times_follow_the_latency_in_the_recording(UNUSED void **state)
{
	const struct simulated_table *table;

	begin(0, 128, 1);
	for (uint64_t i = 1; i <= 100; i++) {
		uint64_t start_ns = scene.now_ns + NS_PER_MS;

		scene.now_ns = start_ns + 5 * NS_PER_MS;
		EMIT(EVENT_REQUEST, struct request_event, .start_ns = start_ns, .sector = i * 792,
		     .major = 8, .bytes = PAGE_BYTES);
		window(1, TRIGGER_FAULT, WINDOW_MAPPED | FILE_HINT_RANDOM, i * 99, i * 99, 1);
	}
	table = simulate(ALGORITHM_INTERLEAVED, 0);
	assert_true(table->cost_model.latency_measured && !table->cost_model.bandwidth_measured);
	assert_in_range(table->rows[0].time_ns, 490 * NS_PER_MS, 510 * NS_PER_MS);
}

static void plain_on_demand_alone_fails_on_strict_alternation(UNUSED void **state)
{
	begin(START_ACCESSES, 128, 1);
	window(1, TRIGGER_MISS, 0, 1, 1, 1);
	for (uint64_t i = 1; i <= 960; i++) {
		read_pages(i, 1);
		read_pages(10000 + i, 1);
	}
	assert_int_equal(simulation_row(simulate(ALGORITHM_ON_DEMAND, 0), 128)->ios, 1920);
	assert_in_range(simulation_row(simulate(ALGORITHM_INTERLEAVED, 0), 128)->ios, 60, 80);
	assert_in_range(simulation_row(simulate(ALGORITHM_UNCONSUMED, 0), 128)->ios, 60, 100);
}

static void the_unconsumed_rule_reads_a_full_window_past_each_miss(UNUSED void **state)
{
	begin(START_ACCESSES, 128, 1);
	window(1, TRIGGER_MISS, 0, 0, 0, 8);
	for (uint64_t index = 0; index < 8000; index += 8)
		read_pages(index, 8);
	assert_in_range(simulation_row(simulate(ALGORITHM_UNCONSUMED, 0), 128)->average_io_bytes,
			158 * KIB, (128 + 32) * KIB);
}

static void only_dropped_pages_are_read_again(UNUSED void **state)
{
	begin(START_ACCESSES, 128, 1);
	window(1, TRIGGER_MISS, FILE_HINT_RANDOM, 100, 100, 50);
	read_pages(100, 50);
	EMIT(EVENT_EVICT, struct evict_event, .inode_id = 1, .start = 100, .pages = 7);
	EMIT(EVENT_EVICT, struct evict_event, .inode_id = 1, .start = 120, .pages = 9,
	     .flags = EVICT_RECLAIMED);
	read_pages(100, 50);
	assert_int_equal(simulate(ALGORITHM_INTERLEAVED, 0)->rows[0].read_bytes, 57 * PAGE_BYTES);
}

static void pages_in_repeated_use_outlast_a_scan(UNUSED void **state)
{
	begin(START_ACCESSES, 128, 1);
	window(1, TRIGGER_MISS, FILE_HINT_RANDOM, 0, 0, 16);
	for (uint64_t i = 1; i <= 100; i++) {
		read_pages(0, 16);
		read_pages(i * 64, 64);
	}
	assert_int_equal(simulate(ALGORITHM_INTERLEAVED, MIB)->rows[0].ios, 101);
}

static void the_cache_size_follows_from_when_pages_were_reclaimed(UNUSED void **state)
{
	const uint64_t held_pages = 3 * MIB / PAGE_BYTES;

	begin(0, 128, 1);
	for (uint64_t index = 0; index < 10 * held_pages; index += 32) {
		window(1, TRIGGER_MARKER, 0, minus(index, 32), index, 32);
		EMIT(EVENT_FETCH, struct fetch_event, .file_id = 1, .start = index, .pages = 32);
		if (index >= held_pages)
			EMIT(EVENT_EVICT, struct evict_event, .inode_id = 1,
			     .start = index - held_pages, .pages = 32, .flags = EVICT_RECLAIMED);
	}
	simulate(ALGORITHM_INTERLEAVED, 0);
	assert_int_equal(scene.simulation->memory_source, MEMORY_FROM_EVICTIONS);
	assert_int_equal(scene.simulation->memory_bytes, 3 * MIB);
}

/* Windows of one size, whose faults are step slots apart and whose readahead is all used. */
static const struct simulated_table *simulate_swap(uint32_t page_cluster, uint16_t pages,
						   uint64_t step, uint64_t threads)
{
	begin(0, 128, 0);
	EMIT(EVENT_SWAP_STATE, struct swap_state_event, .page_cluster = page_cluster, .areas = 1);
	for (uint64_t i = 1; i <= 3200U / pages; i++)
		for (uint64_t base = 0; base < threads << 32; base += UINT64_C(1) << 32)
			EMIT(EVENT_SWAP_IN, struct swap_in_event, .process_id = 1,
			     .slot = base + i * step, .previous_slot = base + (i - 1) * step,
			     .pages = pages, .readahead_pages = pages - 1,
			     .faults_between = pages - 1);
	simulate(ALGORITHM_INTERLEAVED, 0);
	return &scene.simulation->swap;
}

static void sequential_swap_ins_want_the_largest_page_cluster(UNUSED void **state)
{
	const struct simulated_table *table = simulate_swap(0, 1, 1, 1);

	assert_int_equal(simulation_row(table, 0)->ios, 3200);
	assert_in_range(simulation_row(table, 3)->ios, 400, 403);
	assert_in_range(simulation_row(table, 5)->ios, 100, 104);
	assert_int_equal(table->recommended, 5);
	/* From full windows too, in scattered slots, and in two threads that take turns. */
	table = simulate_swap(3, 8, 1000, 2);
	assert_in_range(simulation_row(table, 5)->ios, 200, 208);
	assert_int_equal(table->recommended, 5);
}

static void random_swap_ins_close_the_window_whatever_the_page_cluster(UNUSED void **state)
{
	const struct simulated_table *table = simulate_swap(7, 1, 1000, 1);

	assert_int_equal(table->rows_count, 7);
	assert_int_equal(simulation_row(table, 5)->ios, 3200);
	assert_int_equal(simulation_row(table, 5)->wasted_bytes, (7 + 3 + 1) * PAGE_BYTES);
	assert_int_equal(table->recommended, 7);
}

static void the_text_states_its_grounds_and_escapes_names(UNUSED void **state)
{
	size_t bytes;
	char *text;
	FILE *out = open_memstream(&text, &bytes);

	begin(0, 128, 1);
	streams(1, 0, 32, 100);
	simulate(ALGORITHM_INTERLEAVED, 0);
	simulation_print_text(out, scene.simulation);
	fclose(out);
	assert_non_null(strstr(text, "Recommendation: set read_ahead_kb to"));
	assert_non_null(strstr(text, "500 MB/s"));
	assert_non_null(strstr(text, "misses and readahead markers only"));
	assert_null(strchr(text, '\033'));
	free(text);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_stream_is_rebuilt_from_its_markers_and_wants_a_large_window),
		cmocka_unit_test(a_stream_cut_off_by_the_end_is_not_charged_for_its_last_windows),
		cmocka_unit_test(random_faults_waste_their_read_around),
		cmocka_unit_test(values_that_would_read_terabytes_are_given_up_with_a_note),
		cmocka_unit_test(a_hint_of_random_access_makes_the_setting_irrelevant),
		cmocka_unit_test(streams_thrash_once_two_windows_each_exceed_the_memory),
		cmocka_unit_test(reads_larger_than_the_limit_keep_their_window),
		cmocka_unit_test(times_follow_the_latency_in_the_recording),
		cmocka_unit_test(plain_on_demand_alone_fails_on_strict_alternation),
		cmocka_unit_test(the_unconsumed_rule_reads_a_full_window_past_each_miss),
		cmocka_unit_test(only_dropped_pages_are_read_again),
		cmocka_unit_test(pages_in_repeated_use_outlast_a_scan),
		cmocka_unit_test(the_cache_size_follows_from_when_pages_were_reclaimed),
		cmocka_unit_test(sequential_swap_ins_want_the_largest_page_cluster),
		cmocka_unit_test(random_swap_ins_close_the_window_whatever_the_page_cluster),
		cmocka_unit_test(the_text_states_its_grounds_and_escapes_names),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
