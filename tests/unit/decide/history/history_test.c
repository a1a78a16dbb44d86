/* SPDX-License-Identifier: GPL-2.0-only */
/* What the history learns and replays, over minutes and many runs. */
#include <stdio.h>

#include "io_events.h"
#include "rig.h"

#define PID 100
#define LOW_HALF UINT64_C(0xffffffff)
#define HIGH_HALF (~LOW_HALF)

static void start_run(uint64_t cgroup_id, uint64_t wait_ms, uint64_t touched, uint64_t active)
{
	uint64_t id = ++rig.run_id;

	rig.pages = (struct scanned_group){ 0, touched, active };
	rig.misses = 0;
	SEND(EVENT_RUN, run_event, "program", .run_id = id, .exec_id = id,
	     .exec_ns = rig.host.now_ns, .cgroup_id = cgroup_id, .pid = PID);
	SEND(EVENT_RUN_ROOT, run_root_event, "", .run_id = id);
	SEND(EVENT_RUN_MEMBER, run_member_event, "", .run_id = id, .pid = PID);
	SEND(EVENT_RUN_FILE, run_file_event, "data", .run_id = id, .version = rig_version,
	     .pid = PID, .bdi = "7:0");
	SEND(EVENT_WAIT, wait_event, "", .pid = PID, .wait_ns = wait_ms * NS_PER_MS);
	if (rig.replaying)
		history_replay_progress(
			&rig.history, id,
			&(struct replay_progress){ .fetched_bytes = rig.fetched_bytes }, NULL, 0);
}

static void end_run(void)
{
	SEND(EVENT_RUN_EXIT, run_exit_event, "", .exec_id = rig.run_id);
}

static const struct history_entry *first_list(void)
{
	const struct catalog_item *item = table_first(&rig.history.catalog.items);

	assert_non_null(item);
	return item->entry;
}

static uint64_t listed_from(unsigned int heat)
{
	return page_group_from(first_list()->list.files[0].pages.groups, heat);
}

static void learn_service(void)
{
	start_run(1, 500, LOW_HALF, LOW_HALF);
	rig_pass_seconds(30, false);
	assert_int_equal(first_list()->kind, ENTRY_HOT_SET);
	assert_int_equal(listed_from(3), LOW_HALF);
}

static void a_start_that_hardly_waited_is_not_remembered(void **state UNUSED)
{
	start_run(1, 10, 1, 0);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
	start_run(1, 100, 1, 0);
	end_run();
	assert_int_equal(first_list()->kind, ENTRY_START);
	assert_int_equal(table_count(&rig.history.runs), 0);
}

static void a_list_outlasts_a_run_whose_files_were_unmounted_before_the_scan(void **state UNUSED)
{
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	start_run(1, 0, 0, 0);
	rig.unmounted = true;
	end_run();
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_hot_set_outlasts_a_failed_start_and_an_idle_hour(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, 1, 0);
	end_run();
	start_run(1, 0, 1, 0);
	rig_pass_seconds(3600, false);
	assert_int_equal(rig.replays, 2);
	assert_int_equal(listed_from(3), LOW_HALF);
}

static void a_hot_set_follows_a_service_whose_reads_move(void **state UNUSED)
{
	learn_service();
	rig.pages.touched = rig.pages.active = 0xffff | HIGH_HALF;
	rig_pass_seconds(400, true);
	assert_int_equal(listed_from(3), 0xffff | HIGH_HALF);
	assert_int_equal(listed_from(2), UINT64_MAX);
	rig_pass_seconds(700, true);
	assert_int_equal(listed_from(1), 0xffff | HIGH_HALF);
}

static void a_second_instance_gets_its_own_hot_set_and_a_successor_inherits_one(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(2, 0, LOW_HALF, 0);
	assert_true(rig.replaying && !rig.start_only);
	rig_pass_seconds(30, false);
	assert_int_equal(table_count(&rig.history.catalog.items), 1);
	assert_string_equal(first_list()->list.cgroup, "/two");
	start_run(1, 0, LOW_HALF, 0);
	assert_true(rig.start_only);
	rig_pass_seconds(30, false);
	assert_int_equal(table_count(&rig.history.catalog.items), 2);
	assert_string_equal(first_list()->list.cgroup, "/two");
}

static void a_running_service_does_not_write_its_forgotten_list_again(void **state UNUSED)
{
	learn_service();
	history_forget(&rig.history, first_list()->id);
	rig_pass_seconds(600, true);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
}

static void a_replay_follows_the_room_in_memory_and_the_policy(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, LOW_HALF, 0);
	rig_pass_seconds(1, false);
	assert_int_equal(rig.grant.total_bytes, GIB);
	rig.free_bytes = 0;
	rig_pass_seconds(1, false);
	assert_int_equal(rig.grant.total_bytes, 0);
	assert_true(rig.replaying);
	use_setting(&rig.decide, &rig.policy, "prefetch_history=off");
	rig_pass_seconds(1, false);
	assert_false(rig.replaying);
}

static void a_start_that_a_pause_has_overlapped_leaves_its_list_as_it_was(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 500, ~LOW_HALF, ~LOW_HALF);
	assert_true(rig.replaying);
	rig.decide.paused = true;
	history_pause(&rig.history);
	assert_false(rig.replaying);
	rig_pass_seconds(2, true);
	rig.decide.paused = false;
	rig_pass_seconds(2, true);
	end_run();
	assert_int_equal(first_list()->list.replays, 0);
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_hot_set_is_updated_after_a_pause_but_not_during_it(void **state UNUSED)
{
	learn_service();
	rig.decide.paused = true;
	history_pause(&rig.history);
	rig.pages = (struct scanned_group){ 0, ~LOW_HALF, ~LOW_HALF };
	rig_pass_seconds(3600, true);
	assert_int_equal(listed_from(1), LOW_HALF);
	rig.decide.paused = false;
	rig_pass_seconds(3600, true);
	assert_int_equal(listed_from(3), ~LOW_HALF);
}

static void only_the_replays_own_worker_adds_files_to_a_run(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, LOW_HALF, 0);
	SEND(EVENT_RUN_FILE, run_file_event, "theirs", .pid = WORKER_PID, .uid = 7, .bdi = "7:0");
	assert_int_equal(rig.history.files, 1);
	history_replay_ended(&rig.history, rig.run_id, NULL);
	SEND(EVENT_RUN_FILE, run_file_event, "queued", .pid = WORKER_PID, .bdi = "7:0");
	assert_int_equal(rig.history.files, 2);
	rig_pass_seconds(2, false);
	SEND(EVENT_RUN_FILE, run_file_event, "late", .pid = WORKER_PID, .bdi = "7:0");
	assert_int_equal(rig.history.files, 2);
}

static void a_file_that_is_gone_makes_room_before_the_oldest_does(void **state UNUSED)
{
	learn_service();
	for (int i = 1; i < LIST_FILES_MAX; i++) {
		char name[16];

		snprintf(name, sizeof(name), "%d", i);
		SEND(EVENT_RUN_FILE, run_file_event, name, .run_id = rig.run_id,
		     .record = i == 9 ? GONE_RECORD : 1, .bdi = "7:0");
	}
	rig_pass_seconds(30, false);
	SEND(EVENT_RUN_FILE, run_file_event, "new", .run_id = rig.run_id, .bdi = "7:0");
	assert_int_equal(rig.forgotten_record, GONE_RECORD);
	assert_int_equal(rig.history.files, LIST_FILES_MAX);
}

static void after_a_replay_without_effect_only_a_cold_start_gets_another(void **state UNUSED)
{
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	rig.fetched_bytes = 0;
	for (int i = 0; i < 5; i++) {
		start_run(1, 1, 1, 0);
		end_run();
	}
	assert_int_equal(rig.replays, 1);
	assert_int_equal(first_list()->list.replays, 0);
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	assert_int_equal(rig.replays, 2);
	rig_pass_seconds(31, false);
	start_run(1, 1, 1, 0);
	assert_int_equal(rig.replays, 3);
}

static void a_stream_is_listed_only_where_a_replay_would_be_faster(void **state UNUSED)
{
	struct device_model *model = &host_get_disk(&rig.host, "7:0")->learner.model;

	rig.markers = 30;
	model->latency_ns = 50 * NS_PER_US;
	start_run(1, 500, LOW_HALF, 0);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
	model->latency_ns = NS_PER_MS;
	start_run(1, 500, LOW_HALF, 0);
	end_run();
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_long_start_is_not_cut_short_because_a_replay_took_its_misses(void **state UNUSED)
{
	start_run(1, 500, UINT64_MAX, 0);
	end_run();
	start_run(1, 0, 1, 0);
	rig_pass_seconds(40, false);
	rig.pages.touched = UINT64_MAX;
	end_run();
	assert_int_equal(first_list()->kind, ENTRY_START);
	assert_int_equal(first_list()->list.files[0].pages.groups->start, UINT64_MAX);
}

static void a_list_is_replayed_and_kept_while_others_fill_the_table_of_files(void **state UNUSED)
{
	const size_t others = 1000000;

	learn_service();
	end_run();
	rig.history.files += others;
	start_run(1, 0, LOW_HALF, 0);
	assert_int_equal(rig.replays, 1);
	rig_pass_seconds(120, false);
	end_run();
	rig.history.files -= others;
	assert_int_equal(listed_from(1), LOW_HALF);
}

/* What a replay saves a run that uses @touched, if it reads @bytes. With @cut, that is only part.
 */
static uint64_t replay_saves_ns(uint64_t touched, uint64_t bytes, bool cut)
{
	uint64_t before_ns = rig.decide.savings.saved_ns;

	start_run(1, 0, touched, 0);
	history_replay_progress(&rig.history, rig.run_id,
				&(struct replay_progress){ .planned_bytes = bytes,
							   .fetched_bytes = bytes,
							   .cut = cut },
				NULL, 0);
	end_run();
	assert_true(rig.decide.savings.saved_ns > before_ns);
	return rig.decide.savings.saved_ns - before_ns;
}

static void a_partial_replay_saves_by_its_share_of_the_pages_that_were_used(void **state UNUSED)
{
	uint64_t enough_ns, half_ns, whole_ns;

	start_run(1, 500, UINT64_MAX, 0);
	end_run();
	enough_ns = replay_saves_ns(LOW_HALF, 128 * KIB, true);
	half_ns = replay_saves_ns(LOW_HALF, 64 * KIB, true);
	whole_ns = replay_saves_ns(LOW_HALF, 256 * KIB, false);
	assert_int_equal(enough_ns, whole_ns);
	assert_in_range(half_ns, whole_ns * 49 / 100, whole_ns * 51 / 100);
}

static void what_an_earlier_runs_misses_saved_is_not_taken_from_a_replay(void **state UNUSED)
{
	uint64_t first_ns;

	start_run(1, 500, LOW_HALF, 0);
	end_run();
	first_ns = replay_saves_ns(LOW_HALF, 128 * KIB, false);
	savings_note_overlap(&rig.decide.savings, "/data");
	savings_beyond_overlap_ns(&rig.decide.savings, "/data", PRICED_BY_MISSES, NS_PER_S);
	assert_int_equal(replay_saves_ns(LOW_HALF, 128 * KIB, false), first_ns);
}

static void a_list_is_dated_by_a_clock_that_was_stepped_after_the_start(void **state UNUSED)
{
	rig.history.wall_s = 1800000000;
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	assert_int_equal(first_list()->useful_s, rig.history.wall_s);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, history_rig_set_up, history_rig_tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_start_that_hardly_waited_is_not_remembered),
		TEST(a_stream_is_listed_only_where_a_replay_would_be_faster),
		TEST(a_list_outlasts_a_run_whose_files_were_unmounted_before_the_scan),
		TEST(a_hot_set_outlasts_a_failed_start_and_an_idle_hour),
		TEST(a_hot_set_follows_a_service_whose_reads_move),
		TEST(a_second_instance_gets_its_own_hot_set_and_a_successor_inherits_one),
		TEST(a_running_service_does_not_write_its_forgotten_list_again),
		TEST(a_replay_follows_the_room_in_memory_and_the_policy),
		TEST(a_start_that_a_pause_has_overlapped_leaves_its_list_as_it_was),
		TEST(a_hot_set_is_updated_after_a_pause_but_not_during_it),
		TEST(only_the_replays_own_worker_adds_files_to_a_run),
		TEST(a_file_that_is_gone_makes_room_before_the_oldest_does),
		TEST(a_long_start_is_not_cut_short_because_a_replay_took_its_misses),
		TEST(a_list_is_replayed_and_kept_while_others_fill_the_table_of_files),
		TEST(after_a_replay_without_effect_only_a_cold_start_gets_another),
		TEST(a_partial_replay_saves_by_its_share_of_the_pages_that_were_used),
		TEST(what_an_earlier_runs_misses_saved_is_not_taken_from_a_replay),
		TEST(a_list_is_dated_by_a_clock_that_was_stepped_after_the_start),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
