/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/evidence.h"

#include <stdio.h>

#include "seeded.h"

struct series {
	const char *folder; /* what follows the number in each path */
	bool same_file;
	uint32_t kind;
	uint64_t wait_us;
	uint64_t interval_us;
	uint32_t doubts;
};

/* Returns the number of misses that it takes to show a walk, or 0 if a thousand do not. */
static uint32_t misses_needed(struct series series)
{
	struct tree_miss miss = { .kind = series.kind, .wait_ns = series.wait_us * NS_PER_US };
	struct walk_evidence evidence = { 0 };
	uint32_t count = 1;

	for (; count <= 1000; count++) {
		miss.time_ns += series.interval_us * NS_PER_US;
		snprintf(miss.path, sizeof(miss.path), "/top/%u%s", series.same_file ? 0 : count,
			 series.folder ?: "");
		evidence_add(&evidence, &miss);
		if (evidence_shows_walk(&evidence, series.doubts))
			break;
	}
	evidence_clear(&evidence);
	return count > 1000 ? 0 : count;
}

#define NEEDED(...) misses_needed((struct series){ __VA_ARGS__ })

static void a_walk_shows_after_a_few_files_and_later_with_doubts_or_seeks(void **state UNUSED)
{
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 1200), 9);
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 1200, .doubts = 1), 17);
	assert_int_equal(NEEDED(.wait_us = 8000, .interval_us = 8200), 25);
}

static void one_file_or_unrelated_ones_are_no_walk(void **state UNUSED)
{
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 1200, .same_file = true), 0);
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 1200, .folder = "/a/b/c"), 0);
}

static void a_walker_that_waits_little_is_left_alone(void **state UNUSED)
{
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 10000), 0);
	assert_int_equal(NEEDED(.wait_us = 20, .interval_us = 30), 0);
	assert_int_equal(NEEDED(.wait_us = 100, .interval_us = 200, .kind = MISS_LOOKUP), 0);
	assert_int_not_equal(NEEDED(.wait_us = 100, .interval_us = 200, .kind = MISS_DATA), 0);
	assert_int_not_equal(NEEDED(.wait_us = 300, .interval_us = 400, .kind = MISS_LOOKUP), 0);
}

static void parallel_lookups_are_left_alone_but_parallel_reads_are_not(void **state UNUSED)
{
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 70, .kind = MISS_LOOKUP), 0);
	assert_int_equal(NEEDED(.wait_us = 1000, .interval_us = 70, .kind = MISS_DATA), 9);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_walk_shows_after_a_few_files_and_later_with_doubts_or_seeks),
		cmocka_unit_test(one_file_or_unrelated_ones_are_no_walk),
		cmocka_unit_test(a_walker_that_waits_little_is_left_alone),
		cmocka_unit_test(parallel_lookups_are_left_alone_but_parallel_reads_are_not),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
