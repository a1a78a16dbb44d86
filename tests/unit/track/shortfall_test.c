/* SPDX-License-Identifier: GPL-2.0-only */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "track/shortfall.h"

static const struct shortfall_limits limits = { .tolerance_percent = 1, .least = 16 * MIB };

struct counts {
	struct shortfall shortfall;
	uint64_t now_ns;
};

/* Returns the number of warnings in so many like intervals. */
static int run(struct counts *counts, int intervals, uint64_t expected_mib, uint64_t counted_mib)
{
	struct shortfall found;
	int warnings = 0;

	while (intervals--) {
		counts->now_ns += SHORTFALL_INTERVAL_NS;
		warnings += shortfall_add(&counts->shortfall, &limits, counts->now_ns,
					  expected_mib * MIB, counted_mib * MIB, &found);
	}
	return warnings;
}

static void a_count_that_is_one_interval_late_is_not_short(void **state UNUSED)
{
	struct counts counts = { 0 };

	assert_int_equal(run(&counts, 1, 5000, 0), 0);
	assert_int_equal(run(&counts, 100, 5000, 5000), 0);
	assert_int_equal(run(&counts, 1, 0, 5000), 0);
	assert_int_equal(run(&counts, 10, 0, 0), 0);
}

static void a_steady_loss_of_two_percent_shows_within_two_minutes(void **state UNUSED)
{
	struct counts counts = { 0 };

	assert_int_equal(run(&counts, 120, 500, 490), 1);
}

static void a_loss_within_the_tolerance_never_adds_up(void **state UNUSED)
{
	struct counts counts = { 0 };

	assert_int_equal(run(&counts, 100000, 1000, 995), 0);
}

static void an_earlier_surplus_hides_no_loss(void **state UNUSED)
{
	struct counts counts = { 0 };

	assert_int_equal(run(&counts, 100, 10, 1000), 0);
	assert_int_equal(run(&counts, 2, 100, 0), 1);
}

static void a_lasting_loss_is_told_once_an_hour(void **state UNUSED)
{
	struct counts counts = { 0 };

	assert_int_equal(run(&counts, 3 * 3600, 100, 0), 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_count_that_is_one_interval_late_is_not_short),
		cmocka_unit_test(a_steady_loss_of_two_percent_shows_within_two_minutes),
		cmocka_unit_test(a_loss_within_the_tolerance_never_adds_up),
		cmocka_unit_test(an_earlier_surplus_hides_no_loss),
		cmocka_unit_test(a_lasting_loss_is_told_once_an_hour),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
