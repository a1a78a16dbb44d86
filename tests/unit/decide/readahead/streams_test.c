/* SPDX-License-Identifier: GPL-2.0-only */
/* The windows that the controller computes for streams, and what they do to speed and latency. */
#include <stdio.h>

#include "rig.h"

#define MB 1000000
#define SEEDS 200
/* Under 2% of the seeds. */
#define WRONG_MAX 3

static void be_a_hard_disk(struct rig *rig)
{
	rig->disk.latency_ns = 0;
	rig->disk.seek_ns = 8 * NS_PER_MS;
	rig->disk.page_ns = 27300;
}

static void a_waiting_stream_gets_the_disks_bandwidth_in_one_step(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, NS_PER_S);
	assert_true(rig_read_for(rig, 3 * NS_PER_S) > 97 * MB);
	assert_in_range(rig->retunes, 1, 2);
	assert_in_range(rig->stream.max_pages, 256, 2048);
	assert_int_equal(rig->device_kb, 512);
}

static void a_disk_that_is_saturated_already_gets_no_trial(void **state)
{
	struct rig *rig = *state;

	rig->disk.latency_ns = 0;
	rig_read_for(rig, 10 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	assert_int_equal(rig->device_kb, 128);
	rig_read_for(rig, 290 * NS_PER_S);
	assert_int_equal(rig->retunes, 0);
}

/* The share of 10 s for which the stream had a larger window, on a noisy disk. */
static double share_of_time_grown(unsigned short seed, uint64_t latency_ns, uint64_t *kept)
{
	uint32_t grown = 0, looks = 0;
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	struct rig *rig;

	rig_set_up((void **)&rig);
	rig->disk.seeded = SEEDED(seed);
	rig->disk.noise = 0.5;
	rig->disk.latency_ns = latency_ns;
	rig->disk.page_ns = 160 * NS_PER_US;
	for (; looks < 100; looks++) {
		rig_read_for(rig, 100 * NS_PER_MS);
		grown += rig->stream.max_pages > 32;
	}
	assert_int_equal(action_log_snapshot(&rig->decide.action_log, snapshot), 0);
	*kept = 0;
	for (size_t i = 0; i < snapshot->actions_count; i++)
		*kept += snapshot->actions[i].outcome == OUTCOME_KEPT;
	snapshot_free(snapshot);
	rig_tear_down((void **)&rig);
	return (double)grown / looks;
}

static void noise_seldom_keeps_a_useless_change(void **state UNUSED)
{
	uint32_t wrong = 0, tried = 0;
	uint64_t kept;

	/* With some seeds the model sees that nothing is to be gained, and tries nothing. */
	for (unsigned short seed = 1; tried < SEEDS; seed++) {
		assert_true(seed < 4 * SEEDS);
		tried += share_of_time_grown(seed, 0, &kept) > 0;
		wrong += kept > 0;
	}
	print_message("a useless change was kept with %u of %u seeds\n", wrong, tried);
	assert_in_range(wrong, 0, WRONG_MAX);
}

static void noise_seldom_undoes_a_gain_of_one_half(void **state UNUSED)
{
	uint32_t wrong = 0;
	uint64_t kept;

	/* Two windows of 5.12 ms are in flight, so this latency leaves the disk idle a third. */
	for (unsigned short seed = 1; seed <= SEEDS; seed++)
		wrong += share_of_time_grown(seed, 10 * NS_PER_MS, &kept) < 0.6 || !kept;
	print_message("a gain of 1.5x was undone with %u seeds\n", wrong);
	assert_in_range(wrong, 0, WRONG_MAX);
}

/* The neighbour's median beside the stream under this policy, and the stream's speed. */
static uint64_t median_under(struct rig *rig, const char *setting, uint64_t *bytes_per_s)
{
	rig_set_policy(rig, setting);
	rig_read_for(rig, 4 * NS_PER_S);
	rig_neighbour_median_ns(rig);
	*bytes_per_s = rig_read_for(rig, 20 * NS_PER_S);
	return rig_neighbour_median_ns(rig);
}

static void a_slow_neighbour_keeps_its_latency_while_the_stream_gains(void **state)
{
	uint64_t untuned_ns, untuned_bytes_per_s, bytes_per_s;
	struct rig *rig = *state;

	rig->disk.noise = 0.1;
	rig->disk.latency_ns = 5 * NS_PER_MS;
	rig->neighbour.interval_ns = 203 * NS_PER_MS;
	untuned_ns = median_under(rig, "readahead=keep", &untuned_bytes_per_s);
	assert_true(median_under(rig, "readahead=auto", &bytes_per_s) < untuned_ns * 3 / 2);
	assert_true(bytes_per_s > untuned_bytes_per_s * 19 / 10);
}

static void the_policy_sets_the_latency_budget(void **state)
{
	uint64_t untuned_ns, bytes_per_s;
	struct rig *rig = *state;

	rig->disk.noise = 0.1;
	rig->neighbour.interval_ns = 53 * NS_PER_MS;
	untuned_ns = median_under(rig, "readahead=keep", &bytes_per_s);
	assert_true(median_under(rig, "latency_budget=off", &bytes_per_s) > untuned_ns * 3);
	assert_in_range(median_under(rig, "latency_budget=8ms", &bytes_per_s),
			untuned_ns + 3 * NS_PER_MS, untuned_ns + 10 * NS_PER_MS);
}

static void a_stream_shrinks_for_a_neighbour_and_grows_again_after_it(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 256);
	rig->neighbour.interval_ns = 20 * NS_PER_MS;
	rig_read_for(rig, NS_PER_S);
	assert_in_range(rig->stream.max_pages, 32, 128);
	rig->neighbour.interval_ns = 0;
	rig_read_for(rig, 2 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 256);
}

/* Some of these budgets lie on the edge between two window sizes. */
static void a_budget_that_wavers_does_not_flip_the_window(void **state)
{
	struct rig *rig = *state;
	char setting[32];

	rig_read_for(rig, 4 * NS_PER_S);
	rig->neighbour.interval_ns = 53 * NS_PER_MS;
	for (unsigned int budget_us = 2000; budget_us < 12000; budget_us += budget_us / 20) {
		rig->retunes = 0;
		for (unsigned int i = 0; i < 12; i++) {
			snprintf(setting, sizeof(setting), "latency_budget=%uus",
				 budget_us + i % 2 * budget_us / 20);
			rig_set_policy(rig, setting);
			rig_read_for(rig, NS_PER_S);
			rig_neighbour_median_ns(rig);
		}
		assert_in_range(rig->retunes, 0, 3);
	}
	assert_true(rig->stream.max_pages >= 192);
}

/* In a stall the device is slow, and the neighbour completes no read. */
static void stalls_of_the_device_retune_a_stream_ever_more_rarely(void **state)
{
	struct rig *rig = *state;
	uint64_t page_ns = rig->disk.page_ns;

	rig_set_policy(rig, "latency_budget=7750us");
	rig_read_for(rig, 4 * NS_PER_S);
	for (unsigned int i = 0; i < 40; i++) {
		if (i == 20)
			rig->retunes = 0;
		rig->neighbour.interval_ns = 0;
		rig->disk.page_ns = 3 * page_ns / 2;
		rig_read_for(rig, 700 * NS_PER_MS);
		rig->neighbour.interval_ns = 53 * NS_PER_MS;
		rig_read_for(rig, NS_PER_S);
		rig->disk.page_ns = page_ns;
		rig_read_for(rig, 4 * NS_PER_S);
		rig_neighbour_median_ns(rig);
		assert_in_range(rig->stream.max_pages, 96, 224);
	}
	assert_in_range(rig->retunes, 0, 4);
	rig->neighbour.interval_ns = 0;
	rig_read_for(rig, 5 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 256);
}

static void a_reader_of_many_short_files_is_a_neighbour(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	rig->neighbour.interval_ns = 20 * NS_PER_MS;
	rig->neighbour.opens_files = true;
	rig_read_for(rig, 2 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 32, 128);
}

static void a_window_that_already_starves_a_neighbour_shrinks(void **state)
{
	struct rig *rig = *state;

	rig->original_pages = rig->stream.max_pages = 1024;
	rig_idle_for(rig, NS_PER_S);
	rig->neighbour.interval_ns = 20 * NS_PER_MS;
	rig_idle_for(rig, 100 * NS_PER_MS);
	rig_read_for(rig, 5 * NS_PER_S);
	assert_in_range(rig->stream.max_pages, 32, 128);
}

static uint64_t served_bytes_per_s(size_t clients, uint32_t pages, const char *setting)
{
	uint64_t bytes_per_s;
	struct rig *rig;

	rig_set_up((void **)&rig);
	be_a_hard_disk(rig);
	rig->disk.noise = 0.1;
	rig->original_pages = pages;
	rig_set_policy(rig, setting);
	/* All clients advance by one window a round, and a round of 100 takes seconds. */
	bytes_per_s = rig_serve_for(rig, clients, 2500000, MAX(clients / 2, 20) * NS_PER_S);
	rig_tear_down((void **)&rig);
	return bytes_per_s;
}

static void paced_streams_on_a_hard_disk_come_close_to_the_best_static_value(void **state UNUSED)
{
	static const size_t crowds[] = { 10, 40, 100 };

	for (size_t i = 0; i < ARRAY_SIZE(crowds); i++) {
		uint64_t best = 0, tuned = served_bytes_per_s(crowds[i], 32, "readahead=auto");

		for (uint32_t pages = 256; pages <= 1024; pages *= 2)
			best = MAX(best, served_bytes_per_s(crowds[i], pages, "readahead=keep"));
		print_message("%zu clients: %.1f MB/s, against %.1f\n", crowds[i],
			      (double)tuned / MB, (double)best / MB);
		assert_true(tuned > best * 9 / 10);
	}
}

static void growth_that_failed_for_one_stream_is_tried_for_sixteen(void **state)
{
	struct rig *rig = *state;

	be_a_hard_disk(rig);
	rig_interleave_for(rig, 1, 6 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 32);
	rig_interleave_for(rig, 16, 6 * NS_PER_S);
	assert_true(rig->stream.max_pages >= 512);
}

static void a_number_of_streams_that_swings_does_not_restart_the_trials(void **state)
{
	struct rig *rig = *state;

	rig->disk.latency_ns = 0;
	for (int swing = 0; swing < 60; swing++) {
		if (swing == 30)
			rig->retunes = 0;
		rig_interleave_for(rig, swing % 2 ? 16 : 1, 4 * NS_PER_S);
	}
	assert_in_range(rig->retunes, 0, 8);
}

/* These budgets allow 320 KiB and 256 KiB, which differ by just the margin for shrinking. */
static void read_ahead_kb_shrinks_for_a_neighbour_as_soon_as_a_window_does(void **state)
{
	struct rig *rig = *state;

	rig_read_for(rig, 4 * NS_PER_S);
	rig->neighbour.interval_ns = 53 * NS_PER_MS;
	rig_set_policy(rig, "latency_budget=1250us");
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->device_kb, 320);
	rig_set_policy(rig, "latency_budget=750us");
	rig_read_for(rig, NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 64);
	assert_in_range(rig->device_kb, 192, 256);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_waiting_stream_gets_the_disks_bandwidth_in_one_step),
		TEST(a_disk_that_is_saturated_already_gets_no_trial),
		cmocka_unit_test(noise_seldom_keeps_a_useless_change),
		cmocka_unit_test(noise_seldom_undoes_a_gain_of_one_half),
		TEST(a_slow_neighbour_keeps_its_latency_while_the_stream_gains),
		TEST(the_policy_sets_the_latency_budget),
		TEST(a_stream_shrinks_for_a_neighbour_and_grows_again_after_it),
		TEST(a_budget_that_wavers_does_not_flip_the_window),
		TEST(stalls_of_the_device_retune_a_stream_ever_more_rarely),
		TEST(a_reader_of_many_short_files_is_a_neighbour),
		TEST(a_window_that_already_starves_a_neighbour_shrinks),
		cmocka_unit_test(paced_streams_on_a_hard_disk_come_close_to_the_best_static_value),
		TEST(growth_that_failed_for_one_stream_is_tried_for_sixteen),
		TEST(a_number_of_streams_that_swings_does_not_restart_the_trials),
		TEST(read_ahead_kb_shrinks_for_a_neighbour_as_soon_as_a_window_does),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
