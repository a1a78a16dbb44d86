/* SPDX-License-Identifier: GPL-2.0-only */
/* Sizes and lengths of time, as people type them. */
#include <errno.h>

#include "seeded.h"
#include "util/duration.h"
#include "util/size.h"

static void a_size_is_the_same_however_its_unit_is_spelled(void **state UNUSED)
{
	static const char *const same[] = { "4M", "4Mi", "4mi", "4 MiB", "4MB", "4096Ki" };
	static const char *const wrong[] = { "4i", "4Bi", "4BB", "4MBi", "4Mii", "4Mbit" };
	uint64_t bytes;

	for (size_t i = 0; i < ARRAY_SIZE(same); i++) {
		assert_int_equal(size_parse(same[i], &bytes), 0);
		assert_int_equal(bytes, 4 * MIB);
	}
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		assert_int_equal(size_parse(wrong[i], &bytes), -EINVAL);
}

static void a_time_is_read_exactly_and_printed_so_that_it_reads_back(void **state UNUSED)
{
	static const struct {
		const char *text, *printed;
		uint64_t time_ns;
	} cases[] = {
		{ "0", "0", 0 },
		{ "500us", "500us", 500 * NS_PER_US },
		{ "2 MS", "2ms", 2 * NS_PER_MS },
		{ "0.3ms", "300us", 300 * NS_PER_US },
		{ ".5s", "500ms", 500 * NS_PER_MS },
		{ "300s", "5m", 300 * NS_PER_S },
		{ "5 minutes", "5m", 300 * NS_PER_S },
		{ "1.5h", "90m", 5400 * NS_PER_S },
		{ "1h30m", "90m", 5400 * NS_PER_S },
		{ "1d 12h", "36h", 129600 * NS_PER_S },
		{ "18446744073709551615ns", "18446744073709551615ns", UINT64_MAX },
	};
	char printed[DURATION_TEXT_BYTES];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		uint64_t time_ns = 1;

		assert_int_equal(duration_parse(cases[i].text, &time_ns), 0);
		assert_int_equal(time_ns, cases[i].time_ns);
		assert_string_equal(duration_format(printed, time_ns), cases[i].printed);
	}
}

static void a_wrong_time_is_refused_with_its_cause(void **state UNUSED)
{
	static const struct {
		const char *text;
		int err;
	} cases[] = {
		{ "2", -EDOM },	       { "1h30", -EDOM },      { "", -EINVAL },
		{ "ms", -EINVAL },     { "-1s", -EINVAL },     { "1,5s", -EINVAL },
		{ "1.2.3s", -EINVAL }, { "1:30", -EINVAL },    { "1 2s", -EINVAL },
		{ "5mo", -EINVAL },    { "999999d", -ERANGE }, { "200000d200000d", -ERANGE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		uint64_t time_ns = 1;

		assert_int_equal(duration_parse(cases[i].text, &time_ns), cases[i].err);
		assert_int_equal(time_ns, 1);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_size_is_the_same_however_its_unit_is_spelled),
		cmocka_unit_test(a_time_is_read_exactly_and_printed_so_that_it_reads_back),
		cmocka_unit_test(a_wrong_time_is_refused_with_its_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
