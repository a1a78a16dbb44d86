/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/experiment.h"

#include "seeded.h"

/* Adds @amount once a millisecond. Returns the time at the end. */
static uint64_t work(struct experiment *experiment, uint64_t now_ns, int ms, uint64_t amount)
{
	for (int i = 0; i < ms; i++)
		experiment_add(experiment, amount, now_ns += NS_PER_MS);
	return now_ns;
}

static void work_from_before_a_change_that_arrives_late_is_not_counted(UNUSED void **state)
{
	struct experiment experiment = { 0 };
	uint64_t now_ns = work(&experiment, NS_PER_S, 40, 100);

	assert_true(experiment_has_baseline(&experiment, now_ns));
	experiment_begin(&experiment, GOAL_FASTER, 0, now_ns + 50 * NS_PER_MS + 1);
	now_ns = work(&experiment, now_ns, 50, 100);
	now_ns = work(&experiment, now_ns, 40, 200);
	assert_in_range(100 * experiment_ratio(&experiment), 199, 201);
	assert_int_equal(experiment_verdict(&experiment, now_ns), VERDICT_KEEP);
}

static void a_short_trial_that_misses_the_stalls_is_no_gain(UNUSED void **state)
{
	struct experiment experiment = { 0 };
	uint64_t now_ns = NS_PER_S;

	for (int stall = 0; stall < 8; stall++)
		now_ns = work(&experiment, now_ns + 50 * NS_PER_MS, 100, 100);
	assert_true(experiment_has_baseline(&experiment, now_ns));
	experiment_begin(&experiment, GOAL_FASTER, 0, now_ns);
	now_ns = work(&experiment, now_ns, 30, 100);
	assert_true(experiment_ratio(&experiment) > 1.4);
	assert_int_equal(experiment_verdict(&experiment, now_ns), VERDICT_PENDING);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(work_from_before_a_change_that_arrives_late_is_not_counted),
		cmocka_unit_test(a_short_trial_that_misses_the_stalls_is_no_gain),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
