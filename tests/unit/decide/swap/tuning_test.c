/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "probe/swap_areas.h"
#include "seeded.h"
#include "swap_scene.h"

#define SCENE(name) cmocka_unit_test_setup_teardown(name, begin, end)

static int begin(void **state)
{
	*state = swap_scene_begin();
	return 0;
}

static int end(void **state)
{
	swap_scene_end(*state);
	return 0;
}

static void run_to(struct swap_scene *scene, uint64_t milliseconds, uint32_t page_cluster)
{
	swap_scene_run(scene, milliseconds);
	assert_int_equal(scene->state.page_cluster, page_cluster);
}

static void run_into_trial(struct swap_scene *scene)
{
	run_to(scene, 600, 4);
	assert_true(scene->tuning.trial.made);
}

static struct snapshot *snapshot_of(const struct swap_scene *scene)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));

	assert_non_null(snapshot);
	assert_int_equal(swap_snapshot(&scene->swap, snapshot), 0);
	assert_int_equal(action_log_snapshot(&scene->decide.action_log, snapshot), 0);
	return snapshot;
}

static void assert_last_action(const struct swap_scene *scene, enum outcome outcome,
			       const char *result)
{
	struct snapshot *snapshot = snapshot_of(scene);
	const struct snapshot_action *last;

	assert_true(snapshot->actions_count);
	last = &snapshot->actions[snapshot->actions_count - 1];
	assert_int_equal(last->outcome, outcome);
	assert_true(*last->reason);
	assert_non_null(strstr(last->result, result));
	for (const struct snapshot_action *action = snapshot->actions; action < last; action++)
		assert_true(!action->in_force || outcome == OUTCOME_ROLLED_BACK);
	snapshot_free(snapshot);
}

static void assert_pattern(const struct swap_scene *scene, enum pattern pattern, uint64_t pages)
{
	struct snapshot *snapshot = snapshot_of(scene);

	assert_int_equal(snapshot->swappers_count, 1);
	assert_int_equal(snapshot->swappers[0].pattern, pattern);
	assert_int_equal(snapshot->swappers[0].window_pages, pages);
	assert_int_equal(snapshot->swap.pages_in, snapshot->swap.machine_pages_in);
	snapshot_free(snapshot);
}

static void a_sequential_process_gets_the_largest_value_and_it_settles(void **state)
{
	struct swap_scene *scene = *state;

	run_to(scene, 2000, 5);
	run_to(scene, 60000, 5);
	assert_int_equal(scene->writes, 2);
	assert_last_action(scene, OUTCOME_KEPT, "100% hits");
	assert_pattern(scene, PATTERN_SEQUENTIAL, 32);
}

static void a_random_process_changes_nothing(void **state)
{
	struct swap_scene *scene = *state;

	scene->run_pages = 1;
	run_to(scene, 30000, 3);
	assert_int_equal(scene->writes, 0);
	assert_pattern(scene, PATTERN_RANDOM, 1);
}

static void the_value_follows_a_change_of_pattern(void **state)
{
	struct swap_scene *scene = *state;

	run_to(scene, 2000, 5);
	scene->run_pages = 1;
	run_to(scene, 2000, 3);
	assert_last_action(scene, OUTCOME_ENDED, "no longer come in long runs");
	scene->run_pages = 100000;
	run_to(scene, 2000, 5);
}

static void a_used_up_window_with_holes_is_held_back_by_the_limit(void **state)
{
	struct swap_scene *scene = *state;
	struct swap_in_event window = { .pages = 6, .previous_pages = 6, .faults_between = 4 };

	swap_scene_send(scene, &window, EVENT_SWAP_IN, sizeof(window));
	assert_int_equal(scene->swap.totals.capped_pages, 0);
	window.faults_between = 5;
	swap_scene_send(scene, &window, EVENT_SWAP_IN, sizeof(window));
	assert_int_equal(scene->swap.totals.capped_pages, 6);
}

static void it_climbs_from_no_readahead_at_all(void **state)
{
	struct swap_scene *scene = *state;

	scene->state.page_cluster = 0;
	run_to(scene, 4000, 5);
}

static void a_slower_value_is_rolled_back_and_tried_ever_less_often(void **state)
{
	struct swap_scene *scene = *state;

	scene->slow_value = 5;
	run_to(scene, 3500, 4);
	assert_last_action(scene, OUTCOME_ROLLED_BACK, "it was slower");
	run_to(scene, 8000, 4);
	assert_int_equal(scene->decide.action_log.changes, 2);
	run_to(scene, 250000, 4);
	assert_int_equal(scene->decide.action_log.rollbacks, 3);
}

static void waste_lowers_the_value_only_where_that_is_faster(void **state)
{
	struct swap_scene *scene = *state;

	scene->run_pages = 4;
	run_to(scene, 3000, 3);
	assert_last_action(scene, OUTCOME_ROLLED_BACK, "no faster");
	scene->latency_ns = 0;
	scene->page_ns = 200 * NS_PER_US;
	run_to(scene, 16000, 2);
	assert_true(scene->tuning.kept.made);
	scene->latency_ns = NS_PER_MS;
	scene->run_pages = 100000;
	run_to(scene, 20000, 5);
}

static void a_raise_that_holds_up_random_neighbours_has_not_helped(void **state UNUSED)
{
	struct swap_totals before = { .time_ns = NS_PER_S,
				      .windows = 2000,
				      .pages = 9000,
				      .readahead_pages = 7000,
				      .used_pages = 9000,
				      .lone_windows = 1000,
				      .machine_pages = 9000,
				      .machine_readahead_pages = 7000,
				      .machine_hits = 7000 };
	struct swap_totals after = before;

	assert_non_null(strstr(swap_side_effect(&before, &after, true), "waited as often"));
	after.pages = after.used_pages = after.machine_pages = 17000;
	after.readahead_pages = after.machine_readahead_pages = after.machine_hits = 15000;
	assert_null(swap_side_effect(&before, &after, true));
	after.lone_windows = 500;
	assert_non_null(strstr(swap_side_effect(&before, &after, true), "held up"));
}

/* The kernel counts such readahead in swap_ra, but reads nothing and counts no swap-in. */
static void readahead_from_zswap_does_not_count_as_progress(void **state)
{
	struct swap_scene *scene = *state;

	scene->run_pages = 4;
	for (int tick = 0; tick < 30; tick++) {
		scene->state.readahead_pages += scene->state.page_cluster == 3 ? 300 : 0;
		swap_scene_run(scene, 100);
	}
	assert_int_equal(scene->state.page_cluster, 3);
	assert_last_action(scene, OUTCOME_ROLLED_BACK, "no faster");
}

static bool is_kept_under_noise(uint16_t seed, uint64_t run_pages, uint32_t page_cluster)
{
	struct swap_scene *scene = swap_scene_begin();
	bool kept;

	scene->noise = SEEDED(seed);
	scene->run_pages = run_pages;
	scene->page_ns = 0; /* so that reading less gains nothing */
	swap_scene_run(scene, 8000);
	kept = scene->tuning.kept.made && scene->tuning.kept.value == page_cluster;
	swap_scene_end(scene);
	return kept;
}

static void stalls_in_reclaim_neither_undo_a_gain_nor_keep_a_useless_value(void **state UNUSED)
{
	unsigned int gains_missed = 0, useless_kept = 0;

	for (uint16_t seed = 1; seed <= 100; seed++) {
		gains_missed += !is_kept_under_noise(seed, 100000, 5);
		useless_kept += is_kept_under_noise(seed, 4, 2);
	}
	assert_in_range(gains_missed, 0, 1);
	assert_in_range(useless_kept, 0, 1);
}

static void a_trial_ends_when_the_swapping_does(void **state)
{
	struct swap_scene *scene = *state;

	run_into_trial(scene);
	scene->run_pages = 0;
	run_to(scene, 2000, 3);
	assert_int_equal(scene->decide.action_log.rollbacks, 1);
}

static void nothing_rests_on_lost_events(void **state)
{
	struct swap_scene *scene = *state;

	for (int i = 0; i < 20; i++) {
		scene->lost_events++;
		run_to(scene, 300, 3);
	}
	assert_int_equal(scene->writes, 0);
	run_into_trial(scene);
	scene->lost_events++;
	run_to(scene, 100, 3);
	assert_last_action(scene, OUTCOME_ROLLED_BACK, "events were lost");
}

static void another_writer_ends_a_trial_and_all_tuning(void **state)
{
	struct swap_scene *scene = *state;

	run_into_trial(scene);
	scene->state.page_cluster = 2;
	run_to(scene, 20000, 2);
	assert_last_action(scene, OUTCOME_YIELDED, "somebody else");
}

static void another_writer_stands_even_before_the_first_change(void **state)
{
	struct swap_scene *scene = *state;

	swap_scene_set_policy(scene, "swap_readahead=3");
	run_to(scene, 1000, 3);
	scene->state.page_cluster = 1;
	run_to(scene, 5000, 1);
}

static void a_dry_run_only_logs_and_seldom(void **state)
{
	struct swap_scene *scene = *state;

	scene->decide.journal = NULL;
	scene->decide.action_log.dry_run = true;
	run_to(scene, 5000, 3);
	swap_scene_set_policy(scene, "swap_readahead=6");
	run_to(scene, 20000, 3);
	assert_int_equal(scene->decide.action_log.count, 2);
	assert_last_action(scene, OUTCOME_DRY_RUN, "");
}

static void without_a_journal_entry_nothing_changes(void **state)
{
	struct swap_scene *scene = *state;

	scene->set_error = -ENOSPC;
	run_to(scene, 3000, 3);
	assert_int_equal(scene->decide.action_log.count, 0);
	scene->set_error = 0;
	run_to(scene, 3000, 3);
	run_to(scene, 12000, 5);
}

static void a_reload_takes_effect_in_the_middle_of_a_trial(void **state)
{
	struct swap_scene *scene = *state;

	run_into_trial(scene);
	swap_scene_set_policy(scene, "swap_readahead=1");
	run_to(scene, 5000, 1);
	swap_scene_set_policy(scene, "swap_readahead=keep");
	run_to(scene, 5000, 3);
	assert_last_action(scene, OUTCOME_ENDED, "keep");
	swap_scene_set_policy(scene, "swap_readahead=auto");
	run_to(scene, 2000, 5);
}

static void swapoff_and_zram_end_the_tuning(void **state)
{
	struct swap_scene *scene = *state;

	run_to(scene, 2000, 5);
	swap_scene_set_areas(scene, 0, 0);
	run_to(scene, 100, 3);
	assert_last_action(scene, OUTCOME_ENDED, "no active swap");
	swap_scene_set_areas(scene, 1, 1);
	run_to(scene, 3000, 3);
	swap_scene_set_areas(scene, 2, 1);
	run_to(scene, 2000, 5);
}

static void a_scope_that_the_value_would_exceed_forbids_it(void **state)
{
	struct swap_scene *scene = *state;
	struct device_event device = { .bdi = SWAP_SCENE_BDI };

	scene->decide.scoped_to_devices = true;
	run_to(scene, 3000, 3);
	swap_scene_send(scene, &device, EVENT_DEVICE, sizeof(device));
	scene->decide.scoped_to_processes = true;
	run_to(scene, 3000, 3);
	scene->decide.scoped_to_processes = false;
	run_to(scene, 2500, 5);
}

static void events_of_any_content_are_survived_and_the_table_is_bounded(void **state)
{
	struct swap_scene *scene = *state;
	struct seeded seeded = SEEDED(1);

	for (uint64_t i = 0; i < 20000; i++) {
		size_t size = seeded_between(&seeded, 2, i % 100 ? 16 : 1024) * 8;
		uint16_t type = EVENT_FIRST_SWAP + i % 3;
		struct swap_in_event *window = malloc(size);

		assert_non_null(window);
		for (size_t at = 0; at < size; at++)
			((uint8_t *)window)[at] = (uint8_t)seeded_between(&seeded, 0, 255);
		if (type == EVENT_SWAP_IN && size >= sizeof(*window) && i % 4) {
			window->pages = window->pages % SWAP_IN_PAGES_MAX + 1;
			window->readahead_pages %= window->pages;
		}
		swap_scene_send(scene, window, type, size);
		swap_scene_send(scene, &(struct tick_event){ 0 }, EVENT_TICK,
				sizeof(struct tick_event));
		scene->now_ns += NS_PER_MS;
		free(window);
	}
	assert_int_equal(table_count(&scene->swap.swappers), SWAPPERS_MAX);
	snapshot_free(snapshot_of(scene));
	scene->run_pages = 0;
	swap_scene_run(scene, 120000);
	assert_int_equal(table_count(&scene->swap.swappers), 0);
}

static void the_list_of_areas_is_unescaped(void **state UNUSED)
{
	static const char table[] = "Filename\t\tType\tSize\tUsed\tPriority\n"
				    "/dev/sda2      partition\t8\t0\t-2\n"
				    "/a\\040b\\012c\\134 file\t8\t0\t-3\n";
	char file[] = "/tmp/pagepilot-swaps.XXXXXX";
	struct swap_areas areas = { 0 };
	int fd = mkstemp(file);

	assert_int_equal(write(fd, table, strlen(table)), strlen(table));
	close(fd);
	assert_int_equal(swap_areas_read(&areas, file), 0);
	unlink(file);
	assert_int_equal(areas.count, 2);
	assert_string_equal(areas.paths[0], "/dev/sda2");
	assert_string_equal(areas.paths[1], "/a b\nc\\");
	assert_int_equal(swap_areas_read(&areas, file), -ENOENT);
	assert_int_equal(areas.count, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCENE(a_sequential_process_gets_the_largest_value_and_it_settles),
		SCENE(a_random_process_changes_nothing),
		SCENE(the_value_follows_a_change_of_pattern),
		SCENE(a_used_up_window_with_holes_is_held_back_by_the_limit),
		SCENE(it_climbs_from_no_readahead_at_all),
		SCENE(a_slower_value_is_rolled_back_and_tried_ever_less_often),
		SCENE(waste_lowers_the_value_only_where_that_is_faster),
		cmocka_unit_test(a_raise_that_holds_up_random_neighbours_has_not_helped),
		SCENE(readahead_from_zswap_does_not_count_as_progress),
		cmocka_unit_test(stalls_in_reclaim_neither_undo_a_gain_nor_keep_a_useless_value),
		SCENE(a_trial_ends_when_the_swapping_does),
		SCENE(nothing_rests_on_lost_events),
		SCENE(another_writer_ends_a_trial_and_all_tuning),
		SCENE(another_writer_stands_even_before_the_first_change),
		SCENE(a_dry_run_only_logs_and_seldom),
		SCENE(without_a_journal_entry_nothing_changes),
		SCENE(a_reload_takes_effect_in_the_middle_of_a_trial),
		SCENE(swapoff_and_zram_end_the_tuning),
		SCENE(a_scope_that_the_value_would_exceed_forbids_it),
		SCENE(events_of_any_content_are_survived_and_the_table_is_bounded),
		cmocka_unit_test(the_list_of_areas_is_unescaped),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
