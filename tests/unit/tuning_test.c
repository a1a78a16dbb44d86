/* SPDX-License-Identifier: GPL-2.0-only */
/* The controller, in simulated time, on a device whose speed is a known function of the window. */
#include "decide/tuning.h"

#include <errno.h>

#include "one_setting.h"
#include "scene.h"
#include "seeded.h"

#define TICK_NS (50 * NS_PER_MS)
#define READ_PAGES 16
#define STREAMS_MAX 32

struct rig {
	struct scene scene;
	struct scene_file stream;
	struct steering steering;
	struct tuning tuning;
	struct tuning_actor actor;
	struct policy *policy;
	struct window_job job;
	bool job_waits;
	uint32_t original_pages;
	uint64_t device_kb;
	uint64_t foreign_kb; /* written by somebody else, and not yet noticed */
	uint64_t retunes;
	uint64_t position;
	uint64_t offsets[STREAMS_MAX];
	double direct_requests;
	double neighbour_slowness;
	uint64_t latency_us; /* for each window; the transfer takes 40 us a page */
	bool has_neighbour; /* whose requests each wait for a window's transfer */
	bool neighbour_opens_files; /* one for each request, where it would use O_DIRECT */
	bool loses_events;
	bool neighbour_starves; /* behind any window above the original */
	enum job_outcome outcome;
};

static int check_device(void *context, const struct device_event *device UNUSED,
			uint64_t *original_kb)
{
	struct rig *rig = context;

	if (!rig->foreign_kb)
		return 0;
	*original_kb = rig->device_kb = rig->foreign_kb;
	rig->foreign_kb = 0;
	return -EBUSY;
}

static int set_device(void *context, const struct device_event *device, bool original, uint64_t kb)
{
	((struct rig *)context)->device_kb = original ? device->read_ahead_kb : kb;
	return 0;
}

static int retune(void *context, const struct device_event *device UNUSED,
		  const struct window_job *job)
{
	struct rig *rig = context;

	assert_int_equal(job->from_pages, rig->stream.max_pages);
	assert_int_equal(job->original_pages, rig->original_pages);
	rig->job = *job;
	rig->job_waits = true;
	return 0;
}

static void flush(void *context)
{
	struct rig *rig = context;

	if (!rig->job_waits)
		return;
	rig->job_waits = false;
	if (rig->outcome == JOB_DONE)
		rig->stream.max_pages = rig->job.pages;
	rig->retunes++;
	tuning_job_ended(&rig->tuning, &rig->job, rig->outcome, "", rig->scene.now_ns);
}

static void release(void *context UNUSED, uint64_t cookie UNUSED)
{
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row UNUSED)
{
	tuning_window(&((struct rig *)context)->tuning, file, window, step);
}

static void after_event(struct scene *scene, const struct event *event)
{
	tuning_event(&container_of(scene, struct rig, scene)->tuning, event);
}

static void set_policy(struct rig *rig, const char *setting)
{
	steer_by(&rig->steering, &rig->policy, setting);
}

static int set_up(void **state)
{
	struct rig *rig = *state = calloc(1, sizeof(*rig));

	scene_begin(&rig->scene, &(struct read_listener){ .window = on_window, .context = rig });
	scene_open(&rig->scene, &rig->stream, 1, 32);
	rig->actor = (struct tuning_actor){ check_device, set_device, retune, flush, release, rig };
	rig->steering.host = &rig->scene.host;
	rig->tuning = (struct tuning){ .steering = &rig->steering,
				       .reads = &rig->scene.reads,
				       .actor = &rig->actor };
	rig->scene.after_event = after_event;
	rig->device_kb = 128;
	rig->original_pages = 32;
	rig->neighbour_slowness = 1;
	rig->latency_us = 4000;
	set_policy(rig, "readahead=auto");
	return 0;
}

static int tear_down(void **state)
{
	struct rig *rig = *state;

	tuning_release(&rig->tuning);
	ledger_release(&rig->steering.ledger);
	policy_free(rig->policy);
	scene_close(&rig->stream);
	scene_end(&rig->scene);
	free(rig);
	return 0;
}

static void read_small_file(struct rig *rig, uint64_t id)
{
	struct file_event file = { .file_id = id, .inode_id = id, .cookie = id, .bdi = SCENE_BDI };
	struct window_event miss = { .file_id = id,
				     .pages = 4,
				     .file_pages = 4,
				     .previous_end = -1,
				     .max_pages = 32,
				     .trigger = TRIGGER_MISS,
				     .flags = WINDOW_WAITS | FILE_CLOSED };

	scene_send(&rig->scene, &file, EVENT_FILE, sizeof(file));
	scene_send(&rig->scene, &miss, EVENT_WINDOW, sizeof(miss));
}

static void tick(struct rig *rig)
{
	struct direct_event direct = { .bdi = SCENE_BDI };

	if (rig->has_neighbour && !(rig->neighbour_starves && rig->stream.max_pages > 32)) {
		uint64_t before = (uint64_t)rig->direct_requests;

		rig->direct_requests +=
			50000.0 / (500 + 10 * rig->stream.max_pages) / rig->neighbour_slowness;
		direct.requests = (uint64_t)rig->direct_requests;
		while (rig->neighbour_opens_files && before < direct.requests)
			read_small_file(rig, 100 + before++);
		if (direct.requests > before)
			scene_send(&rig->scene, &direct, EVENT_DIRECT, sizeof(direct));
	}
	rig->scene.lost_events += rig->loses_events;
	scene_tick(&rig->scene);
}

static void read_at(struct rig *rig, uint64_t position)
{
	struct scene *scene = &rig->scene;
	uint64_t before_ns = scene->now_ns;

	scene_read(&rig->stream, position, READ_PAGES);
	scene->now_ns += READ_PAGES * (40 * NS_PER_US + rig->latency_us * NS_PER_US /
								MAX(rig->stream.window.pages, 1));
	if (scene->now_ns / TICK_NS != before_ns / TICK_NS)
		tick(rig);
}

static void read_for(struct rig *rig, uint64_t duration_ns)
{
	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		read_at(rig, rig->position);
		rig->position = (rig->position + READ_PAGES) % SCENE_FILE_PAGES;
		if (!rig->position)
			memset(rig->stream.pages, 0, SCENE_FILE_PAGES);
	}
}

/* Streams that take turns on the one file, each round and round its own part. */
static void interleave_for(struct rig *rig, uint32_t streams, uint64_t duration_ns)
{
	const uint64_t part_pages = SCENE_FILE_PAGES / STREAMS_MAX;

	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		for (uint32_t i = 0; i < streams; i++) {
			read_at(rig, i * part_pages + rig->offsets[i]);
			rig->offsets[i] = (rig->offsets[i] + READ_PAGES) % part_pages;
			if (!rig->offsets[i])
				memset(rig->stream.pages + i * part_pages, 0, part_pages);
		}
	}
}

static void a_waiting_stream_grows_until_the_latency_is_hidden_and_no_further(void **state)
{
	struct rig *rig = *state;

	/* Three quarters of the speed at 75 pages; 95% at 475. */
	rig->latency_us = 1000;
	read_for(rig, 4 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 512, 2048);
	assert_int_equal(rig->device_kb, 512);
}

static void growth_that_gains_nothing_is_undone_and_retried_ever_more_rarely(void **state)
{
	struct rig *rig = *state;

	rig->latency_us = 0;
	read_for(rig, 10 * NS_PER_S);
	assert_int_equal(rig->retunes, 2);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
	read_for(rig, 290 * NS_PER_S);
	assert_in_range(rig->retunes, 4, 6);
}

static void a_stall_in_the_second_step_only_delays_it(void **state)
{
	struct rig *rig = *state;

	while (rig->stream.max_pages < 512)
		read_for(rig, NS_PER_MS);
	rig->latency_us *= 20;
	while (!rig->steering.ledger.rollbacks)
		read_for(rig, NS_PER_MS);
	rig->latency_us /= 20;
	read_for(rig, 3 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 512);
}

static void a_stream_does_not_grow_at_a_neighbours_greater_cost(void **state)
{
	struct rig *rig = *state;

	rig->has_neighbour = true;
	read_for(rig, 10 * NS_PER_S);
	/* The product of the two speeds peaks at 70 pages. */
	assert_int_equal(rig->stream.max_pages, 64);
}

static void a_reader_of_many_small_files_is_a_neighbour(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	rig->has_neighbour = rig->neighbour_opens_files = true;
	read_for(rig, 10 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 64, 128);
}

static void a_grown_stream_backs_off_when_a_neighbour_arrives(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 512);
	rig->has_neighbour = true;
	read_for(rig, 10 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 64, 128);
}

static void nothing_is_changed_while_events_are_being_lost(void **state)
{
	struct rig *rig = *state;

	rig->loses_events = true;
	read_for(rig, 3 * NS_PER_S);
	assert_int_equal(rig->steering.ledger.changes, 0);
	rig->loses_events = false;
	read_for(rig, 3 * NS_PER_S);
	assert_true(rig->stream.max_pages > 32);
}

static void a_trial_with_a_gap_in_it_is_undone(void **state)
{
	struct rig *rig = *state;

	while (!rig->retunes)
		read_for(rig, NS_PER_MS);
	rig->loses_events = true;
	read_for(rig, 4 * TICK_NS);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
}

static void the_policy_bounds_growth_and_keep_undoes_it(void **state)
{
	struct rig *rig = *state;

	set_policy(rig, "readahead_max=384K");
	read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 96);
	assert_in_range(rig->device_kb, 128, 384);
	set_policy(rig, "readahead=keep");
	read_for(rig, NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
}

static void somebody_elses_device_value_is_never_written_again(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 2 * NS_PER_S);
	rig->foreign_kb = 768;
	read_for(rig, 120 * NS_PER_S);
	set_policy(rig, "readahead=2M");
	read_for(rig, NS_PER_S);
	assert_int_equal(rig->device_kb, 768);
}

static void a_file_advised_random_is_left_alone(void **state)
{
	struct rig *rig = *state;

	rig->stream.flags = FILE_HINT_RANDOM;
	read_for(rig, 3 * NS_PER_S);
	assert_int_equal(rig->steering.ledger.changes, 0);
}

static void growth_that_silences_a_neighbour_is_undone(void **state)
{
	struct rig *rig = *state;

	rig->has_neighbour = rig->neighbour_starves = true;
	read_for(rig, 5 * NS_PER_S);
	assert_true(rig->steering.ledger.rollbacks > 0);
	assert_int_equal(rig->stream.max_pages, 32);
}

static void a_programs_own_advice_in_mid_stream_stands(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	rig->original_pages = rig->stream.max_pages = 64;
	rig->retunes = 0;
	read_for(rig, 30 * NS_PER_S);
	assert_int_equal(rig->retunes, 0);
	assert_int_equal(table_count(&rig->tuning.owners), 0);
}

static void a_file_that_its_process_no_longer_holds_is_not_tried_again_and_again(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	rig->outcome = JOB_NO_DESCRIPTOR;
	rig->retunes = 0;
	for (int second = 0; second < 300; second++, rig->scene.now_ns += NS_PER_S)
		tick(rig);
	assert_int_equal(rig->retunes, 1);
}

static void a_child_that_reads_at_random_ends_its_parents_large_window(void **state)
{
	struct rig *rig = *state;
	struct seeded seeded = SEEDED(1);
	struct scene_file child;

	read_for(rig, 4 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 512);
	scene_open(&rig->scene, &child, 2, rig->stream.max_pages);
	scene_tracked(&child)->cookie = scene_tracked(&rig->stream)->cookie;
	child.flags = WINDOW_MAPPED;
	for (int fault = 0; fault < 8; fault++) {
		child.max_pages = rig->stream.max_pages;
		rig->scene.now_ns += NS_PER_MS;
		scene_read(&child, seeded_between(&seeded, 1, SCENE_FILE_PAGES - 2), 1);
	}
	assert_int_equal(rig->stream.max_pages, 32);
	scene_close(&child);
}

static void a_reader_of_short_extents_does_not_get_a_long_scans_window(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	for (uint64_t extent = 0; extent < 200; extent++) {
		uint64_t start = rig->position = 200000 + extent * extent * 7919 % 800000;

		while (rig->position < start + 512)
			read_for(rig, 1);
	}
	assert_in_range(rig->stream.max_pages, 32, 256);
}

static void a_neighbour_that_is_already_starved_still_counts(void **state)
{
	struct rig *rig = *state;

	rig->original_pages = rig->stream.max_pages = 1024;
	rig->has_neighbour = true;
	rig->neighbour_slowness = 20;
	read_for(rig, 20 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 32, 256);
}

static void readers_of_files_first_pages_do_not_keep_the_device_raised(void **state)
{
	struct rig *rig = *state;

	read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->device_kb, 512);
	for (uint64_t id = 2; id < 26; id++) {
		struct scene_file file;

		scene_open(&rig->scene, &file, id, (uint32_t)rig->device_kb / 4);
		/* Before the agent can retune it. */
		file.flags = FILE_CLOSED;
		for (uint64_t page = 0; page < 128; page += READ_PAGES)
			scene_read(&file, page, READ_PAGES);
		scene_close(&file);
		rig->scene.now_ns += 500 * NS_PER_MS;
		tick(rig);
	}
	assert_int_equal(rig->device_kb, 128);
}

static void lookups_that_precede_a_scan_do_not_slow_its_growth(void **state)
{
	struct rig *rig = *state;
	struct seeded seeded = SEEDED(1);
	struct scene_file catalog;

	scene_open(&rig->scene, &catalog, 2, 32);
	for (int lookup = 0; lookup < 8; lookup++) {
		rig->scene.now_ns += 2 * NS_PER_MS;
		scene_read(&catalog, seeded_between(&seeded, 1, SCENE_FILE_PAGES - 2), 1);
	}
	read_for(rig, 400 * NS_PER_MS);
	assert_true(rig->stream.max_pages >= 128);
	scene_close(&catalog);
}

static void failed_growth_is_tried_for_more_streams_once_they_have_all_arrived(void **state)
{
	struct rig *rig = *state;

	rig->latency_us = 0;
	interleave_for(rig, 1, 3 * NS_PER_S);
	assert_int_equal(rig->retunes, 2);
	for (uint32_t streams = 2; streams <= 16; streams++)
		interleave_for(rig, streams, 200 * NS_PER_MS);
	assert_int_equal(rig->retunes, 2);
	interleave_for(rig, 16, 3 * NS_PER_S);
	assert_true(rig->retunes > 2);
}

static void a_number_of_streams_that_swings_does_not_start_the_trials_over_each_time(void **state)
{
	struct rig *rig = *state;

	rig->latency_us = 0;
	for (int swing = 0; swing < 60; swing++) {
		if (swing == 30)
			rig->retunes = 0;
		interleave_for(rig, swing % 2 ? 16 : 1, 4 * NS_PER_S);
	}
	assert_in_range(rig->retunes, 0, 8);
}

/*
 * Memory holds the last kept_pages that were read. Every 64 pages, reclaim also takes what is
 * ahead of the reader if its limit is above safe_pages, which costs it lost_ns.
 */
struct pressure {
	uint64_t kept_pages;
	uint32_t safe_pages;
	uint64_t lost_ns;
};

/* Returns the lowest limit that the file had. */
static uint32_t read_under(struct rig *rig, struct pressure pressure, uint64_t duration_ns)
{
	uint32_t lowest = UINT32_MAX;

	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		uint64_t oldest;

		read_for(rig, 1);
		lowest = MIN(lowest, rig->stream.max_pages);
		if (rig->position % 64)
			continue;
		oldest = minus(rig->position, pressure.kept_pages);
		scene_reclaim(&rig->stream, minus(oldest, 64), oldest);
		if (rig->stream.max_pages > pressure.safe_pages) {
			scene_reclaim(&rig->stream, rig->position, rig->position + 8192);
			rig->scene.now_ns += pressure.lost_ns;
		}
	}
	return lowest;
}

static void with_ample_memory_only_thrashing_that_lasts_shrinks_a_window(void **state)
{
	struct rig *rig = *state;
	const struct pressure pressure = { 32768, 16, 20 * NS_PER_MS };

	set_policy(rig, "readahead_max=128K");
	read_for(rig, 4 * NS_PER_S);
	assert_int_equal(read_under(rig, pressure, 2 * NS_PER_S), 32);
	assert_true(scene_tracked(&rig->stream)->thrashing_ns);
	assert_int_equal(read_under(rig, pressure, 3 * NS_PER_S), 16);
}

static void a_cure_that_is_slower_and_still_thrashes_is_taken_further(void **state)
{
	struct rig *rig = *state;

	rig->original_pages = rig->stream.max_pages = 1024;
	set_policy(rig, "readahead_max=4M");
	read_under(rig, (struct pressure){ 256, 32, 10 * NS_PER_MS }, 3 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->steering.ledger.rollbacks, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_waiting_stream_grows_until_the_latency_is_hidden_and_no_further),
		TEST(growth_that_gains_nothing_is_undone_and_retried_ever_more_rarely),
		TEST(a_stall_in_the_second_step_only_delays_it),
		TEST(a_stream_does_not_grow_at_a_neighbours_greater_cost),
		TEST(a_reader_of_many_small_files_is_a_neighbour),
		TEST(a_grown_stream_backs_off_when_a_neighbour_arrives),
		TEST(nothing_is_changed_while_events_are_being_lost),
		TEST(a_trial_with_a_gap_in_it_is_undone),
		TEST(the_policy_bounds_growth_and_keep_undoes_it),
		TEST(somebody_elses_device_value_is_never_written_again),
		TEST(a_file_advised_random_is_left_alone),
		TEST(a_neighbour_that_is_already_starved_still_counts),
		TEST(growth_that_silences_a_neighbour_is_undone),
		TEST(a_programs_own_advice_in_mid_stream_stands),
		TEST(a_file_that_its_process_no_longer_holds_is_not_tried_again_and_again),
		TEST(a_child_that_reads_at_random_ends_its_parents_large_window),
		TEST(readers_of_files_first_pages_do_not_keep_the_device_raised),
		TEST(lookups_that_precede_a_scan_do_not_slow_its_growth),
		TEST(failed_growth_is_tried_for_more_streams_once_they_have_all_arrived),
		TEST(a_number_of_streams_that_swings_does_not_start_the_trials_over_each_time),
		TEST(with_ample_memory_only_thrashing_that_lasts_shrinks_a_window),
		TEST(a_cure_that_is_slower_and_still_thrashes_is_taken_further),
		TEST(a_reader_of_short_extents_does_not_get_a_long_scans_window),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
