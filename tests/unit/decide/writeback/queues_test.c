/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <string.h>

#include "policy/rules.h"
#include "seeded.h"
#include "write_scene.h"

#define WINDOW_BYTES (16 * MIB)
#define THROTTLE "write_behind_throttle=on"

static struct write_scene scene;
static struct {
	uint64_t limit_bytes;
	uint64_t least_bytes;
	size_t attempts;
	int error;
	int lift_error;
} device;

static int bound(struct journal *journal UNUSED, const char *bdi UNUSED, uint64_t identity UNUSED,
		 uint64_t *bytes)
{
	device.attempts++;
	*bytes = MAX(*bytes, device.least_bytes);
	device.limit_bytes = device.error ? 0 : *bytes;
	return device.error;
}

static int check(struct journal *journal UNUSED, const char *bdi UNUSED)
{
	return device.error;
}

static int lift(struct journal *journal UNUSED, const char *bdi UNUSED)
{
	device.limit_bytes = device.lift_error ? device.limit_bytes : 0;
	return device.lift_error;
}

static void begin(const char *setting)
{
	static const struct throttle_ops ops = { bound, check, lift };

	memset(&device, 0, sizeof(device));
	write_scene_begin(&scene, &ops, setting);
}

static int end(void **state UNUSED)
{
	write_scene_end(&scene);
	return device.limit_bytes != 0;
}

static void write_for(uint64_t seconds, uint64_t bytes_per_s)
{
	for (uint64_t i = 0; i < seconds * 10; i++) {
		write_scene_append(&scene, 0, roundup(bytes_per_s / 10, 4 * KIB));
		write_scene_run(&scene, NS_PER_S / 10);
	}
}

static void any_disk_is_kept_busy_with_a_short_queue(void **state)
{
	for (uint64_t speed = 32 * MIB; speed <= 2 * GIB; speed *= 4) {
		begin(NULL);
		scene.disk_bytes_per_s = speed;
		write_scene_append(&scene, 0, 10 * speed);
		write_scene_run(&scene, 4 * NS_PER_S);
		assert_in_range(scene.files[0].completed_bytes, 4 * speed * 97 / 100, 4 * speed);
		assert_in_range(scene.peak_in_flight_bytes, 1,
				MIN(WINDOW_BYTES, MAX(speed / 50, 2 * MIB)));
		assert_true(scene.smallest_request_bytes >= WRITE_SCENE_BATCH_BYTES);
		end(state);
	}
}

static void a_window_below_the_largest_request_still_works(void **state UNUSED)
{
	begin("write_behind_window=64K");
	write_scene_append(&scene, 0, MIB);
	write_scene_run(&scene, NS_PER_S);
	assert_int_equal(scene.files[0].completed_bytes, MIB - 64 * KIB);
	assert_int_equal(scene.peak_in_flight_bytes, 64 * KIB);
}

static void streams_take_turns_of_a_window_and_share_one_queue(void **state UNUSED)
{
	begin(NULL);
	for (size_t i = 0; i < WRITE_SCENE_FILES; i++)
		write_scene_append(&scene, i, GIB);
	write_scene_run(&scene, 2 * NS_PER_S);
	for (size_t i = 0; i < WRITE_SCENE_FILES; i++)
		assert_in_range(scene.files[i].started_bytes, 48 * MIB, 80 * MIB);
	assert_in_range(scene.switches, 14, 16);
	assert_true(scene.peak_in_flight_bytes < 3 * MIB);
}

static void what_others_have_written_out_is_skipped(void **state UNUSED)
{
	begin(NULL);
	write_scene_append(&scene, 0, GIB);
	scene.files[0].started_bytes = scene.files[0].completed_bytes = GIB - 20 * MIB;
	scene.files[0].flags = WRITE_CLOSED;
	write_scene_run(&scene, NS_PER_S);
	assert_int_equal(scene.files[0].completed_bytes, GIB);
	assert_true(scene.requests < 100);
}

static void assert_a_window_is_left(void)
{
	assert_in_range(scene.files[0].size_bytes - scene.files[0].completed_bytes,
			WINDOW_BYTES - WRITE_SCENE_BATCH_BYTES, WINDOW_BYTES);
}

static void lost_progress_changes_nothing(void **state UNUSED)
{
	begin(NULL);
	scene.lose_progress = true;
	write_for(1, 40 * MIB);
	write_scene_run(&scene, NS_PER_S);
	assert_a_window_is_left();
}

static void nothing_is_started_while_the_answers_to_visits_are_lost(void **state UNUSED)
{
	begin(NULL);
	write_scene_append(&scene, 0, MIB);
	write_scene_run(&scene, NS_PER_S);
	scene.lose_answers = true;
	write_for(1, 40 * MIB);
	assert_int_equal(scene.requests, 0);
	scene.lose_answers = false;
	write_scene_run(&scene, NS_PER_S);
	assert_a_window_is_left();
}

static void a_backlog_stops_at_deletion_and_goes_on_if_the_file_gets_a_name(void **state UNUSED)
{
	uint64_t started_bytes;

	begin(NULL);
	write_scene_append(&scene, 0, 100 * MIB);
	write_scene_run(&scene, NS_PER_S / 10);
	started_bytes = scene.files[0].started_bytes;
	scene.files[0].flags = WRITE_DELETED;
	write_scene_run(&scene, NS_PER_S);
	assert_int_equal(scene.files[0].started_bytes, started_bytes);
	scene.files[0].flags = WRITE_CLOSED;
	write_scene_run(&scene, NS_PER_S);
	assert_int_equal(scene.files[0].completed_bytes, 100 * MIB);
}

static void a_file_system_that_acts_on_every_close_is_left_alone(void **state UNUSED)
{
	begin(THROTTLE);
	scene.files[0].flags = WRITE_FLUSHES;
	write_for(1, 100 * MIB);
	assert_int_equal(scene.requests + device.attempts, 0);
}

static void a_failing_file_is_tried_thrice_and_again_a_minute_later(void **state UNUSED)
{
	begin(NULL);
	scene.flush_error = -EIO;
	write_scene_append(&scene, 0, 20 * MIB);
	write_scene_run(&scene, 50 * NS_PER_S);
	assert_int_equal(scene.requests, 3);
	scene.flush_error = 0;
	write_scene_run(&scene, 15 * NS_PER_S);
	assert_int_equal(scene.files[0].completed_bytes, 20 * MIB - WINDOW_BYTES);
	assert_memory_equal(&((struct host_device *)table_first(&scene.host.devices))->flushes,
			    (&(struct flush_totals){ 20 * MIB - WINDOW_BYTES, scene.requests, 3 }),
			    sizeof(struct flush_totals));
}

static void a_slow_log_never_gets_the_throttle(void **state UNUSED)
{
	begin(THROTTLE);
	scene.files[0].flags = WRITE_APPENDS;
	write_for(60, 400 * KIB);
	assert_int_equal(device.attempts, 0);
}

static void a_reload_does_not_make_a_slow_log_look_like_a_burst(void **state UNUSED)
{
	char error[POLICY_ERROR_BYTES];

	begin(THROTTLE);
	scene.files[0].flags = WRITE_APPENDS;
	write_for(120, 400 * KIB);
	assert_int_equal(policy_parse_setting(scene.policy, "write_behind=sequential", error), 0);
	scene.decide.policy_generation++;
	write_queues_reload(&scene.queues);
	write_for(2, 400 * KIB);
	assert_int_equal(device.attempts, 0);
}

static void under_the_throttle_a_stream_stays_well_below_the_limit(void **state UNUSED)
{
	begin(THROTTLE);
	write_for(5, 20 * MIB);
	assert_int_equal(device.attempts, 1);
	assert_int_equal(device.limit_bytes, WINDOW_BYTES);
	assert_true(scene.files[0].size_bytes - scene.files[0].completed_bytes <= WINDOW_BYTES / 4);
	write_scene_run(&scene, 3 * NS_PER_S / 2);
	assert_int_equal(device.limit_bytes, 0);
}

static void a_higher_limit_than_was_asked_for_leaves_a_stream_its_window(void **state UNUSED)
{
	begin(THROTTLE);
	device.least_bytes = 8 * WINDOW_BYTES;
	write_for(2, 20 * MIB);
	assert_int_equal(device.limit_bytes, device.least_bytes);
	assert_true(scene.files[0].size_bytes - scene.files[0].started_bytes > WINDOW_BYTES / 2);
}

static void the_throttle_stays_while_its_writer_waits_for_the_disk(void **state UNUSED)
{
	begin(THROTTLE);
	scene.disk_bytes_per_s = 0;
	write_scene_append(&scene, 0, WINDOW_BYTES);
	write_scene_run(&scene, 10 * NS_PER_S);
	assert_int_equal(device.limit_bytes, WINDOW_BYTES);
}

static void a_refused_throttle_is_not_tried_again_at_once(void **state)
{
	const int errors[] = { -ENOENT, -EBUSY, -EINVAL };

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++) {
		begin(THROTTLE);
		device.error = errors[i];
		write_for(70, 10 * MIB);
		assert_int_equal(device.attempts, errors[i] == -EINVAL ? 2 : 1);
		assert_true(scene.files[0].completed_bytes > 600 * MIB);
		end(state);
	}
}

static void a_lift_that_fails_is_tried_until_it_works(void **state UNUSED)
{
	begin(THROTTLE);
	write_for(1, 20 * MIB);
	device.lift_error = -EMFILE;
	scene.files[0].flags = WRITE_CLOSED;
	write_scene_run(&scene, 200 * NS_PER_S);
	assert_int_equal(device.limit_bytes, WINDOW_BYTES);
	device.lift_error = 0;
	write_scene_run(&scene, NS_PER_S);
	assert_int_equal(device.limit_bytes, 0);
}

static void a_reload_gives_a_refused_throttle_another_try(void **state UNUSED)
{
	begin(THROTTLE);
	device.error = -EBUSY;
	write_for(1, 20 * MIB);
	device.error = 0;
	write_queues_reload(&scene.queues);
	write_for(1, 20 * MIB);
	assert_int_equal(device.limit_bytes, WINDOW_BYTES);
}

static void a_reload_to_no_window_leaves_nothing_in_the_others_way(void **state UNUSED)
{
	static const char setting[] = "write_behind_window=0";
	char error[POLICY_ERROR_BYTES];

	begin(NULL);
	write_for(1, 40 * MIB);
	assert_int_equal(policy_parse_setting(scene.policy, setting, error), 0);
	scene.decide.policy_generation++;
	write_queues_reload(&scene.queues);
	write_scene_run(&scene, NS_PER_S);
	assert_false(write_queues_are_active(&scene.queues));
}

static void tables_are_bounded_and_empty_themselves(void **state UNUSED)
{
	begin(NULL);
	for (uint64_t id = 100; id < 100 + 2 * WRITE_STREAMS_MAX; id++) {
		struct unwritten_event event = { .state = { id, 1, .flags = WRITE_CLOSED } };

		write_scene_announce(&scene, id);
		write_scene_send(&scene, &event, EVENT_UNWRITTEN, sizeof(event));
	}
	assert_int_equal(table_count(&scene.queues.members), WRITE_STREAMS_MAX);
	assert_int_equal(scene.writes.dropped_streams, WRITE_STREAMS_MAX);
	write_scene_run(&scene, 101 * NS_PER_S);
	assert_int_equal(table_count(&scene.writes.streams) + table_count(&scene.queues.queues), 0);
}

static void a_full_table_keeps_the_large_streams_among_many_small_ones(void **state UNUSED)
{
	const uint64_t streams = 2 * WRITE_STREAMS_MAX, large_every = 12;

	begin(NULL);
	for (uint64_t id = 0; id < streams; id++) {
		struct written_event event = { .state = { id, id % large_every ? 20 : 2000 } };

		write_scene_announce(&scene, id);
		write_scene_send(&scene, &event, EVENT_WRITTEN, sizeof(event));
	}
	for (uint64_t id = 0; id < streams; id += large_every)
		assert_non_null(table_find(&scene.writes.streams, id));
}

static void no_event_can_break_the_counts(void **state UNUSED)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	struct seeded seeded = SEEDED(4);

	begin(THROTTLE);
	scene.decide.journal = NULL;
	for (int i = 0; i < 50000; i++) {
		size_t size = seeded_between(&seeded, 3 * sizeof(uint64_t), 200);
		uint64_t *words = calloc(1, size);

		for (size_t word = 0; word < size / sizeof(*words); word++)
			words[word] = ~seeded_between(&seeded, 0, INT64_MAX / 2) >>
				      seeded_between(&seeded, 0, 63);
		words[2] = seeded_between(&seeded, 0, 3) + (uint64_t)i / 100;
		scene.now_ns += NS_PER_MS;
		write_scene_send(&scene, words,
				 seeded_between(&seeded, EVENT_WRITER, EVENT_UNWRITTEN), size);
		free(words);
	}
	assert_int_equal(
		writes_snapshot(&scene.writes, &(struct snapshot_request){ SIZE_MAX, 0 }, snapshot),
		0);
	assert_true(snapshot->writers_count > 100);
	for (size_t i = 0; i < snapshot->writers_count; i++) {
		const struct snapshot_writer *row = &snapshot->writers[i];

		assert_true(row->dirty_bytes <= row->peak_dirty_bytes);
		assert_true(row->peak_dirty_bytes <= row->written_bytes);
		assert_true(row->written_bytes < INT64_MAX && row->in_flight_bytes < INT64_MAX);
	}
	snapshot_free(snapshot);
}

#define scene_test(name) cmocka_unit_test_teardown(name, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_disk_is_kept_busy_with_a_short_queue),
		scene_test(a_window_below_the_largest_request_still_works),
		scene_test(streams_take_turns_of_a_window_and_share_one_queue),
		scene_test(what_others_have_written_out_is_skipped),
		scene_test(lost_progress_changes_nothing),
		scene_test(nothing_is_started_while_the_answers_to_visits_are_lost),
		scene_test(a_backlog_stops_at_deletion_and_goes_on_if_the_file_gets_a_name),
		scene_test(a_file_system_that_acts_on_every_close_is_left_alone),
		scene_test(a_failing_file_is_tried_thrice_and_again_a_minute_later),
		scene_test(a_slow_log_never_gets_the_throttle),
		scene_test(a_reload_does_not_make_a_slow_log_look_like_a_burst),
		scene_test(under_the_throttle_a_stream_stays_well_below_the_limit),
		scene_test(a_higher_limit_than_was_asked_for_leaves_a_stream_its_window),
		scene_test(the_throttle_stays_while_its_writer_waits_for_the_disk),
		cmocka_unit_test(a_refused_throttle_is_not_tried_again_at_once),
		scene_test(a_lift_that_fails_is_tried_until_it_works),
		scene_test(a_reload_gives_a_refused_throttle_another_try),
		scene_test(a_reload_to_no_window_leaves_nothing_in_the_others_way),
		scene_test(tables_are_bounded_and_empty_themselves),
		scene_test(a_full_table_keeps_the_large_streams_among_many_small_ones),
		scene_test(no_event_can_break_the_counts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
