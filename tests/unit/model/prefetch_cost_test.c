/* SPDX-License-Identifier: GPL-2.0-only */
/* Which devices are too fast for prefetch. */
#include "model/prefetch_cost.h"
#include "seeded.h"

static void assert_outruns(struct device_model model, bool expected)
{
	assert_int_equal(readahead_outruns_prefetch(&model, DEFAULT_WINDOW_BYTES), expected);
	assert_int_equal(device_outruns_prefetch(&model), expected);
}

static void only_a_device_that_was_measured_to_be_fast_outruns_prefetch(void **state UNUSED)
{
	assert_outruns((struct device_model){ 0 }, false);
	assert_outruns((struct device_model){ .latency_ns = NS_PER_MS }, false);
	assert_outruns((struct device_model){ .latency_ns = 30 * NS_PER_US }, true);
	assert_outruns((struct device_model){ .latency_ns = 30 * NS_PER_US, .iops = 200000 }, true);
}

/* The latency excludes the cost of a request, which is nearly all of the time here. */
static void a_volume_that_is_throttled_to_few_iops_is_not_fast(void **state UNUSED)
{
	assert_outruns((struct device_model){ .latency_ns = 16 * NS_PER_US, .iops = 500 }, false);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_a_device_that_was_measured_to_be_fast_outruns_prefetch),
		cmocka_unit_test(a_volume_that_is_throttled_to_few_iops_is_not_fast),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
