/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/unconsumed.h"

#include "seeded.h"
#include "util/base.h"

#define LIMIT (128 * KIB)
#define READS 64

/* The second 64 is a miss just after the readahead ran out, which is no evidence either way. */
static const uint64_t ramp_kib[] = { 16, 32, 64, 64, 128 };

/* The window after each sequential read, judged by the rule that unconsumed readahead replaces. */
static void read_by_whole_requests(uint64_t request, uint64_t min, uint64_t windows[READS])
{
	uint64_t window = min, ahead = 0;

	for (int i = 0; i < READS; i++) {
		bool whole = ahead >= request;

		window = unconsumed_step(window, min, LIMIT,
					 whole ? UNCONSUMED_CONSUMED : UNCONSUMED_LEFT);
		ahead = whole ? ahead - request : window;
		windows[i] = window;
	}
}

static void read_by_unconsumed(uint64_t request, uint64_t min, uint64_t windows[READS])
{
	struct unconsumed_reader reader = { 0 };
	uint64_t ahead = 0;

	for (int i = 0; i < READS; i++) {
		uint64_t served = MIN(ahead, request);

		ahead -= served;
		ahead += unconsumed_request(&reader, i * request, request, served, min, LIMIT);
		assert_int_equal(reader.unconsumed, ahead);
		windows[i] = reader.window;
	}
}

static void reads_of_32k_reach_the_limit_where_the_older_rule_sticks(UNUSED void **state)
{
	uint64_t older[READS], newer[READS];

	read_by_whole_requests(32 * KIB, 16 * KIB, older);
	read_by_unconsumed(32 * KIB, 16 * KIB, newer);
	for (int i = 0; i < READS; i++) {
		assert_int_equal(older[i], 16 * KIB);
		assert_int_equal(newer[i], ramp_kib[MIN(i, 4)] * KIB);
	}
}

static void reads_of_32k_reach_the_limit_where_the_older_rule_oscillates(UNUSED void **state)
{
	uint64_t older[READS], newer[READS];

	read_by_whole_requests(32 * KIB, 32 * KIB, older);
	read_by_unconsumed(32 * KIB, 32 * KIB, newer);
	for (int i = 0; i < READS; i++) {
		assert_int_equal(older[i], i % 2 ? 64 * KIB : 32 * KIB);
		assert_int_equal(newer[i], ramp_kib[MIN(i + 1, 4)] * KIB);
	}
}

static void only_a_miss_that_leaves_readahead_counts_against_it(UNUSED void **state)
{
	assert_int_equal(unconsumed_judge(32, 32, 100), UNCONSUMED_CONSUMED);
	assert_int_equal(unconsumed_judge(32, 16, 16), UNCONSUMED_CONSUMED);
	assert_int_equal(unconsumed_judge(32, 0, 16), UNCONSUMED_LEFT);
	assert_int_equal(unconsumed_judge(32, 8, 16), UNCONSUMED_LEFT);
	assert_int_equal(unconsumed_judge(32, 0, 0), UNCONSUMED_NEITHER);
	assert_int_equal(unconsumed_judge(32, 24, 16), UNCONSUMED_NEITHER);
}

static void random_reads_halve_the_window_to_the_minimum(UNUSED void **state)
{
	struct unconsumed_reader reader = { .window = 128, .unconsumed = 128 };
	static const uint64_t windows[] = { 64, 32, 16, 16 };

	for (size_t i = 0; i < ARRAY_SIZE(windows); i++)
		assert_int_equal(unconsumed_request(&reader, 5000 * (i + 1), 4, 0, 16, 128),
				 windows[i]);
}

static void any_step_keeps_its_bounds_and_follows_the_verdict(UNUSED void **state)
{
	struct seeded seeded = SEEDED(5);

	assert_true(unconsumed_step(UINT64_MAX - 1, 1, UINT64_MAX, UNCONSUMED_CONSUMED) ==
		    UINT64_MAX);
	for (int round = 0; round < 10000; round++) {
		uint64_t min = seeded_between(&seeded, 1, 100);
		uint64_t max = seeded_between(&seeded, min, 1000);
		uint64_t window = seeded_between(&seeded, 0, 2000);

		assert_int_equal(unconsumed_step(window, min, max, UNCONSUMED_CONSUMED),
				 clamp_u64(window * 2, min, max));
		assert_int_equal(unconsumed_step(window, min, max, UNCONSUMED_LEFT),
				 clamp_u64(window / 2, min, max));
		assert_int_equal(unconsumed_step(window, min, max, UNCONSUMED_NEITHER),
				 clamp_u64(window, min, max));
	}
}

static void a_sequential_reader_of_any_size_reaches_the_limit_and_stays(UNUSED void **state)
{
	struct seeded seeded = SEEDED(6);

	for (int round = 0; round < 1000; round++) {
		uint64_t windows[READS];

		read_by_unconsumed(seeded_between(&seeded, 512, MIB),
				   seeded_between(&seeded, 4 * KIB, LIMIT), windows);
		for (int i = 1; i < READS; i++)
			assert_true(windows[i] >= windows[i - 1]);
		assert_int_equal(windows[READS - 1], LIMIT);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_of_32k_reach_the_limit_where_the_older_rule_sticks),
		cmocka_unit_test(reads_of_32k_reach_the_limit_where_the_older_rule_oscillates),
		cmocka_unit_test(only_a_miss_that_leaves_readahead_counts_against_it),
		cmocka_unit_test(random_reads_halve_the_window_to_the_minimum),
		cmocka_unit_test(any_step_keeps_its_bounds_and_follows_the_verdict),
		cmocka_unit_test(a_sequential_reader_of_any_size_reaches_the_limit_and_stays),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
