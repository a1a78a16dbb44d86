/* SPDX-License-Identifier: GPL-2.0-only */
/* Shares of waiting time, groups of processes and walks, from made-up events. */
#include <stdio.h>
#include <string.h>

#include "scene.h"
#include "seeded.h"
#include "track/waits.h"
#include "track/walks.h"

static struct scene scene;
static struct waits waits;
static struct walks walks;
static struct snapshot *snapshot;
static uint64_t last_file_id;

static void after_event(struct scene *sender UNUSED, const struct event *event)
{
	waits_event(&waits, event);
	walks_event(&walks, event);
}

static int begin(void **state UNUSED)
{
	scene_begin(&scene, NULL);
	scene.after_event = after_event;
	waits = (struct waits){ .reads = &scene.reads };
	walks = (struct walks){ .reads = &scene.reads, .recent_ns = 60 * NS_PER_S };
	return 0;
}

static int end(void **state UNUSED)
{
	snapshot_free(snapshot);
	snapshot = NULL;
	walks_release(&walks);
	waits_release(&waits);
	scene_end(&scene);
	return 0;
}

static void take_snapshot(size_t max_files)
{
	const struct snapshot_request request = { .max_files = max_files };

	scene_tick(&scene);
	snapshot_free(snapshot);
	snapshot = calloc(1, sizeof(*snapshot));
	assert_int_equal(reads_snapshot(&scene.reads, &request, 0, snapshot), 0);
	assert_int_equal(walks_snapshot(&walks, &request, snapshot), 0);
	assert_int_equal(waits_snapshot(&waits, &request, snapshot), 0);
	assert_int_equal(host_snapshot(&scene.host, snapshot), 0);
}

/* Returns the process_event of a process that starts now. */
static struct process_event start(uint32_t pid)
{
	return (struct process_event){ .process_id = pid, .start_ns = scene.now_ns, .comm = "job" };
}

static void finish(struct process_event process)
{
	process.flags = PROCESS_EXITED;
	scene_send(&scene, &process, EVENT_PROCESS, sizeof(process));
}

/* Each of @threads waits and runs for these times, all at once. */
static void work(struct process_event process, int threads, uint64_t wait_ms, uint64_t running_ms,
		 uint64_t file_id)
{
	struct wait_event wait = { .process_id = process.process_id,
				   .pid = (uint32_t)process.process_id,
				   .file_id = file_id,
				   .wait_ns = wait_ms * NS_PER_MS,
				   .waits = 1,
				   .comm = "job" };

	process.running_ns = running_ms * NS_PER_MS;
	scene.now_ns += wait.wait_ns + process.running_ns;
	for (int i = 0; i < threads; i++) {
		scene_send(&scene, &wait, EVENT_WAIT, sizeof(wait));
		scene_send(&scene, &process, EVENT_PROCESS, sizeof(process));
	}
}

/* Reads a new file in /@top/@directory, and waits a millisecond for it. */
static void read_file(struct process_event process, const char *top, const char *directory,
		      uint64_t pages)
{
	union {
		struct file_event event;
		char space[sizeof(struct file_event) + 64];
	} file = { .event = { .file_id = ++last_file_id,
			      .inode_id = last_file_id,
			      .pid = (uint32_t)process.process_id,
			      .comm = "job",
			      .bdi = SCENE_BDI } };
	struct totals_event totals = { .file_id = last_file_id, .counters.fetched_pages = pages };
	int length =
		snprintf(file.space + sizeof(file.event), 64, "f%c%s%c%s", 0, directory, 0, top);

	scene_send(&scene, &file, EVENT_FILE, sizeof(file.event) + (size_t)length + 1);
	work(process, 1, 1, 0, last_file_id);
	scene_send(&scene, &totals, EVENT_TOTALS, sizeof(totals));
}

static void a_share_is_of_the_time_that_the_process_existed(void **state UNUSED)
{
	struct process_event process;

	scene.now_ns += 5 * NS_PER_S;
	process = start(1);
	work(process, 1, 6, 2, 0);
	finish(process);
	scene.now_ns += 5 * NS_PER_S;
	take_snapshot(SIZE_MAX);
	assert_int_equal(snapshot->processes[0].wait_percent, 75);
	assert_int_equal(snapshot->processes[0].recent_wait_percent, 0);
	assert_true(snapshot->processes[0].exited);
}

static void threads_that_wait_at_once_count_once(void **state UNUSED)
{
	struct process_event process = start(1);

	for (int i = 0; i < 100; i++)
		work(process, 16, 15, 35, 0);
	take_snapshot(SIZE_MAX);
	assert_in_range(snapshot->processes[0].wait_percent, 29, 31);
	assert_in_range(snapshot->processes[0].recent_wait_percent, 29, 31);
	scene.now_ns += 5 * NS_PER_S;
	take_snapshot(SIZE_MAX);
	assert_in_range(snapshot->processes[0].wait_percent, 14, 16);
	assert_int_equal(snapshot->processes[0].recent_wait_percent, 0);
}

static void a_walk_outlasts_the_table_of_files_and_leaves_out_a_stream(void **state UNUSED)
{
	struct process_event process = start(1);

	read_file(process, "usr", "lib", 1);
	for (int i = 0; i < 20000; i++)
		read_file(process, "src", i < 15000 ? "a" : "b", 1);
	read_file(process, "src", "a", GIB >> SCENE_PAGE_SHIFT);
	take_snapshot(10);
	assert_true(snapshot->forgotten_files > 0);
	assert_int_equal(snapshot->walks_count, 1);
	assert_string_equal(snapshot->walks[0].directory, "/src");
	assert_int_equal(snapshot->walks[0].files, 20001);
	assert_int_equal(snapshot->walks[0].bytes, 20001 << SCENE_PAGE_SHIFT);
	assert_int_equal(snapshot->walks[0].wait_ns, 20001 * NS_PER_MS);
	assert_int_equal(snapshot->processes[0].walk_id, snapshot->walks[0].id);
	assert_int_equal(snapshot->files[0].walk_id, 0);
	assert_int_equal(snapshot->files[1].walk_id, snapshot->walks[0].id);
}

static void two_walks_of_one_program_stay_apart_and_their_rates_add_up(void **state UNUSED)
{
	struct process_event first = start(1), second = start(2);

	for (int i = 0; i < 800; i++) {
		read_file(first, "one", "a", 8);
		read_file(second, "two", "b", 8);
	}
	take_snapshot(SIZE_MAX);
	assert_int_equal(snapshot->walks_count, 2);
	assert_string_not_equal(snapshot->walks[0].directory, snapshot->walks[1].directory);
	assert_in_range(snapshot->processes[0].bytes_per_s + snapshot->processes[1].bytes_per_s,
			snapshot->devices[0].bytes_per_s * 99 / 100,
			snapshot->devices[0].bytes_per_s);
}

static void a_storm_of_processes_is_one_group_with_one_walk(void **state UNUSED)
{
	const uint32_t count = 2 * WAITING_PROCESSES_MAX;

	for (uint32_t pid = 1; pid <= count; pid++) {
		struct process_event process = start(pid);

		read_file(process, "src", "a", 1);
		scene.now_ns += NS_PER_MS;
		finish(process);
	}
	take_snapshot(10);
	assert_int_equal(snapshot->process_groups_count, 1);
	assert_int_equal(snapshot->process_groups[0].count, count);
	assert_int_equal(snapshot->process_groups[0].wait_ns, count * NS_PER_MS);
	assert_int_equal(snapshot->process_groups[0].wait_percent, 50);
	assert_in_range(snapshot->process_groups[0].recent_wait_percent, 48, 52);
	assert_int_equal(snapshot->walks_count, 1);
	assert_int_equal(snapshot->walks[0].files, count);
	assert_string_equal(snapshot->process_groups[0].path, "/src/a");
}

static void a_group_keeps_the_direct_waits_of_processes_that_were_dropped(void **state UNUSED)
{
	const uint32_t count = 2 * WAITING_PROCESSES_MAX;

	for (uint32_t pid = 1; pid <= count; pid++) {
		struct process_event process = start(pid);

		work(process, 1, 1, 0, WAIT_DIRECT);
		finish(process);
	}
	take_snapshot(10);
	assert_int_equal(snapshot->process_groups[0].direct_wait_ns, count * NS_PER_MS);
}

static void a_walk_that_recurs_is_judged_by_its_latest_run(void **state UNUSED)
{
	const struct process_event process = start(1);

	for (int run = 0; run < 2; run++) {
		scene.now_ns += 3600 * NS_PER_S;
		for (int i = 0; i < 40; i++)
			read_file(process, "src", "a", 1);
	}
	take_snapshot(10);
	assert_int_equal(snapshot->walks[0].files, 40);
	assert_true(snapshot->walks[0].active_ns < NS_PER_S);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, begin, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_share_is_of_the_time_that_the_process_existed),
		TEST(threads_that_wait_at_once_count_once),
		TEST(a_walk_outlasts_the_table_of_files_and_leaves_out_a_stream),
		TEST(two_walks_of_one_program_stay_apart_and_their_rates_add_up),
		TEST(a_group_keeps_the_direct_waits_of_processes_that_were_dropped),
		TEST(a_walk_that_recurs_is_judged_by_its_latest_run),
		TEST(a_storm_of_processes_is_one_group_with_one_walk),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
