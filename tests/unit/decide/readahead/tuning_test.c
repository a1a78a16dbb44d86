/* SPDX-License-Identifier: GPL-2.0-only */
/* What the readahead controller makes of policies, programs' own advice, thrashing and faults. */
#include "decide/budget.h"
#include "decide/readahead/tuned.h"
#include "io_events.h"
#include "policy/rules.h"
#include "rig.h"
#include "seeded.h"

static void nothing_is_changed_while_events_are_being_lost(void **state)
{
	struct rig *rig = *state;

	rig->loses_events = true;
	rig_read_for(rig, 3 * NS_PER_S);
	assert_int_equal(rig->decide.action_log.changes, 0);
	rig->loses_events = false;
	rig_read_for(rig, 3 * NS_PER_S);
	assert_true(rig->stream.max_pages > 32);
}

static void a_trial_with_a_gap_in_it_is_undone(void **state)
{
	struct rig *rig = *state;

	while (!rig->retunes)
		rig_read_for(rig, NS_PER_MS);
	rig->loses_events = true;
	rig_read_for(rig, 4 * TICK_NS);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
}

static void the_policy_bounds_growth_and_keep_undoes_it(void **state)
{
	struct rig *rig = *state;

	rig_set_policy(rig, "readahead_max=384K");
	rig_read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 96);
	assert_in_range(rig->device_kb, 128, 384);
	rig_set_policy(rig, "readahead=keep");
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
}

static void a_reload_ends_a_trial_only_if_it_changes_its_bounds(void **state)
{
	struct rig *rig = *state;

	while (!rig->retunes)
		rig_read_for(rig, NS_PER_MS);
	rig_set_policy(rig, "write_behind=append");
	rig_tick(rig);
	assert_true(tuning_is_busy(&rig->tuning));
	assert_int_equal(rig->decide.action_log.rollbacks, 0);
	rig_set_policy(rig, "readahead_max=1M");
	rig_tick(rig);
	assert_true(rig->decide.action_log.rollbacks > 0);
	assert_int_equal(rig->stream.max_pages, 32);
}

static void a_reload_that_bounds_a_cgroup_ends_the_trial_of_its_file(void **state)
{
	static const char section[] = "[cgroup /]\nreadahead_max=256K\n";
	char error[POLICY_ERROR_BYTES];
	struct rig *rig = *state;

	rig->decide.scoped_to_processes = true;
	while (!rig->retunes)
		rig_read_for(rig, NS_PER_MS);
	assert_int_equal(policy_parse(rig->policy, "f", section, strlen(section), error), 0);
	rig->decide.policy_generation++;
	rig_tick(rig);
	assert_int_equal(rig->decide.action_log.rollbacks, 1);
	assert_int_equal(rig->stream.max_pages, 32);
}

static void somebody_elses_device_value_is_never_written_again(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 2 * NS_PER_S);
	rig->foreign_kb = 768;
	rig_read_for(rig, 120 * NS_PER_S);
	rig_set_policy(rig, "readahead=2M");
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->device_kb, 768);
}

static void a_file_advised_random_is_left_alone(void **state)
{
	struct rig *rig = *state;

	rig->stream.flags = FILE_HINT_RANDOM;
	rig_read_for(rig, 3 * NS_PER_S);
	assert_int_equal(rig->decide.action_log.changes, 0);
}

static void a_programs_own_advice_in_mid_stream_stands(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	rig->original_pages = rig->stream.max_pages = 64;
	rig->retunes = 0;
	rig_read_for(rig, 30 * NS_PER_S);
	assert_int_equal(rig->retunes, 0);
	assert_int_equal(table_count(&rig->tuning.owners), 0);
}

static void a_marker_from_before_a_retune_is_not_taken_for_the_programs_advice(void **state)
{
	struct rig *rig = *state;
	struct window_event late = { .file_id = rig->stream.id,
				     .file_pages = SCENE_FILE_PAGES,
				     .max_pages = 32,
				     .trigger = TRIGGER_MARKER,
				     .request_pages = 1 };

	rig_set_policy(rig, "readahead=64K");
	rig->decide.scoped_to_processes = true;
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 16);
	late.index = rig->position;
	late.previous_end = rig->stream.previous_end;
	late.counters = rig->stream.counters;
	scene_send(&rig->scene, &late, EVENT_WINDOW, sizeof(late));
	assert_int_equal(table_count(&rig->tuning.owners), 1);
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->decide.action_log.changes, 1);
}

static void a_late_marker_does_not_open_a_closed_file_again(void **state)
{
	struct rig *rig = *state;
	struct read_file *file = scene_tracked(&rig->stream);
	struct window_event late = { .file_id = rig->stream.id,
				     .file_pages = SCENE_FILE_PAGES,
				     .trigger = TRIGGER_MARKER,
				     .request_pages = 1 };
	uint64_t changes;

	rig_read_for(rig, 4 * NS_PER_S);
	late.index = rig->position;
	late.max_pages = rig->stream.max_pages;
	file->state.flags |= FILE_CLOSED;
	rig_tick(rig);
	changes = rig->decide.action_log.changes;
	scene_send(&rig->scene, &late, EVENT_WINDOW, sizeof(late));
	assert_true(file->state.flags & FILE_CLOSED);
	assert_int_equal(rig->decide.action_log.changes, changes);
}

static void a_file_that_its_process_no_longer_holds_is_not_tried_again_and_again(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	rig->outcome = JOB_NO_DESCRIPTOR;
	rig->retunes = 0;
	for (int second = 0; second < 300; second++)
		rig_idle_for(rig, NS_PER_S);
	assert_int_equal(rig->retunes, 1);
}

static void a_child_that_reads_at_random_ends_its_parents_large_window(void **state)
{
	struct rig *rig = *state;
	struct seeded seeded = SEEDED(1);
	struct scene_file child;

	rig_read_for(rig, 4 * NS_PER_S);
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

/*
 * The reader keeps one pace whatever its window. One miss in eight falls just behind cached pages,
 * which the kernel takes for a stream and reads ahead of.
 */
static void a_smaller_window_that_gains_no_speed_is_credited_with_none(void **state)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	struct seeded seeded = SEEDED(1);
	struct rig *rig = *state;

	scene_read(&rig->stream, 1000, 32);
	for (int miss = 1; miss < 4000; miss++) {
		uint64_t page =
			miss % 8 ? seeded_between(&seeded, 2000, SCENE_FILE_PAGES - 256) : 1032;

		scene_read(&rig->stream, page, 1);
		scene_reclaim(&rig->stream, page, page + 256);
		rig_idle_for(rig, NS_PER_MS);
	}
	assert_int_equal(action_log_snapshot(&rig->decide.action_log, snapshot), 0);
	assert_true(snapshot->actions_count > 0);
	assert_in_range(snapshot->actions[0].speed_percent, 90, 110);
	snapshot_free(snapshot);
}

/* Reports a miss in rig->stream at each tick. Returns whether the disk then has a neighbour. */
static bool misses_make_a_neighbour(struct rig *rig, uint64_t duration_ns)
{
	const struct read_file *file = scene_tracked(&rig->stream);

	for (uint64_t ns = 0; ns < duration_ns; ns += TICK_NS) {
		struct dependent_event miss = { .file_id = rig->stream.id,
						.pid = file->pid,
						.bdi = SCENE_BDI };

		rig_idle_for(rig, TICK_NS);
		scene_send(&rig->scene, &miss, EVENT_DEPENDENT, sizeof(miss));
	}
	return budget_window_bytes(&rig->decide, file->device, BUDGET_READAHEAD, 1,
				   LATENCY_BUDGET_AUTO) != UINT64_MAX;
}

static void a_reader_between_two_prefetched_passes_is_no_neighbour(void **state)
{
	struct rig *rig = *state;

	scene_read(&rig->stream, 1000, 1);
	budget_note_prefetch_ended(&rig->decide, scene_tracked(&rig->stream));
	assert_false(misses_make_a_neighbour(rig, NS_PER_S / 2));
	assert_true(misses_make_a_neighbour(rig, NS_PER_S));
}

static void a_reader_of_short_extents_does_not_get_a_long_scans_window(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	for (uint64_t extent = 0; extent < 200; extent++) {
		uint64_t start = rig->position = 200000 + extent * extent * 7919 % 800000;

		while (rig->position < start + 512)
			rig_read_for(rig, 1);
	}
	assert_in_range(rig->stream.max_pages, 32, 256);
}

static void readers_of_files_first_pages_do_not_keep_the_device_raised(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->device_kb, 512);
	for (uint64_t id = 2; id < 26; id++) {
		struct scene_file file;

		scene_open(&rig->scene, &file, id, (uint32_t)rig->device_kb / 4);
		/* Before the agent can retune it. */
		file.flags = FILE_CLOSED;
		for (uint64_t page = 0; page < 128; page += READ_PAGES)
			scene_read(&file, page, READ_PAGES);
		scene_close(&file);
		rig_idle_for(rig, 500 * NS_PER_MS);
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
		rig_idle_for(rig, 5 * NS_PER_MS);
		scene_read(&catalog, seeded_between(&seeded, 1, SCENE_FILE_PAGES - 2), 1);
		scene_send(&rig->scene, &(struct dependent_event){ .pid = 1, .bdi = SCENE_BDI },
			   EVENT_DEPENDENT, sizeof(struct dependent_event));
	}
	rig_read_for(rig, 400 * NS_PER_MS);
	assert_true(rig->stream.max_pages >= 128);
	scene_close(&catalog);
}

static void with_ample_memory_only_thrashing_that_lasts_shrinks_a_window(void **state)
{
	struct rig *rig = *state;
	const struct pressure pressure = { 32768, 16, 20 * NS_PER_MS };

	rig_set_policy(rig, "readahead_max=128K");
	rig_read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig_read_under(rig, pressure, 2 * NS_PER_S), 32);
	assert_true(scene_tracked(&rig->stream)->thrash.last_ns);
	assert_int_equal(rig_read_under(rig, pressure, 3 * NS_PER_S), 16);
}

static void a_smaller_window_that_still_thrashes_shrinks_further(void **state)
{
	struct rig *rig = *state;

	rig->original_pages = rig->stream.max_pages = 1024;
	rig_set_policy(rig, "readahead_max=4M");
	rig_read_under(rig, (struct pressure){ 256, 32, 10 * NS_PER_MS }, 6 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->decide.action_log.rollbacks, 0);
}

static void a_file_from_before_the_device_was_halved_is_not_taken_as_advised(void **state)
{
	struct rig *rig = *state;
	struct tuned_device *device;

	rig_tick(rig);
	device = table_first(&rig->tuning.devices);
	device->want.pages = device->have.pages = 16;
	scene_read(&rig->stream, 0, 1);
	assert_int_equal(tuning_base_pages(scene_tracked(&rig->stream)), 32);
}

static void the_device_is_lowered_for_a_budget_of_twice_its_original(void **state)
{
	struct rig *rig = *state;
	struct tuned_device *device;

	rig_read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->device_kb, 512);
	device = table_first(&rig->tuning.devices);
	assert_true(tuned_device_move(&rig->tuning, device, false, 64, false, "a test"));
	assert_in_range(device->want.pages, 33, 63);
}

static void streams_on_other_devices_share_a_limit_but_not_the_machine(void **state)
{
	struct rig *rig = *state;
	struct read_file *file;
	struct memory_group *group;
	uint32_t alone_pages;

	rig_read_for(rig, 4 * NS_PER_S);
	file = scene_tracked(&rig->stream);
	alone_pages = stream_memory_pages(&rig->tuning, file->claims.tuning);
	group = table_find(&rig->tuning.memory_groups, file->state.memory_limit_id);
	group->streams += 3;
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(stream_memory_pages(&rig->tuning, file->claims.tuning), alone_pages);
	/* Four streams have two windows each in 40% of the limit. */
	file->state.memory_limit_mib = 80;
	assert_int_equal(stream_memory_pages(&rig->tuning, file->claims.tuning), 4 * MIB / 4096);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(nothing_is_changed_while_events_are_being_lost),
		TEST(a_file_from_before_the_device_was_halved_is_not_taken_as_advised),
		TEST(the_device_is_lowered_for_a_budget_of_twice_its_original),
		TEST(streams_on_other_devices_share_a_limit_but_not_the_machine),
		TEST(a_trial_with_a_gap_in_it_is_undone),
		TEST(the_policy_bounds_growth_and_keep_undoes_it),
		TEST(a_reload_ends_a_trial_only_if_it_changes_its_bounds),
		TEST(a_reload_that_bounds_a_cgroup_ends_the_trial_of_its_file),
		TEST(somebody_elses_device_value_is_never_written_again),
		TEST(a_file_advised_random_is_left_alone),
		TEST(a_programs_own_advice_in_mid_stream_stands),
		TEST(a_marker_from_before_a_retune_is_not_taken_for_the_programs_advice),
		TEST(a_late_marker_does_not_open_a_closed_file_again),
		TEST(a_file_that_its_process_no_longer_holds_is_not_tried_again_and_again),
		TEST(a_child_that_reads_at_random_ends_its_parents_large_window),
		TEST(readers_of_files_first_pages_do_not_keep_the_device_raised),
		TEST(lookups_that_precede_a_scan_do_not_slow_its_growth),
		TEST(with_ample_memory_only_thrashing_that_lasts_shrinks_a_window),
		TEST(a_smaller_window_that_still_thrashes_shrinks_further),
		TEST(a_smaller_window_that_gains_no_speed_is_credited_with_none),
		TEST(a_reader_between_two_prefetched_passes_is_no_neighbour),
		TEST(a_reader_of_short_extents_does_not_get_a_long_scans_window),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
