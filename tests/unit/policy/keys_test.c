/* SPDX-License-Identifier: GPL-2.0-only */
/* latency_budget and the prefetch keys: their values, and how sections combine them. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "policy/rules.h"

#include <cmocka.h>

/* The values for cgroup /a on a bdi that every [device] section stands for. */
static struct policy_values look_up(const char *text)
{
	static const char bdi[1][EVENT_BDI_BYTES] = { "8:0" };
	struct policy *policy = policy_new();
	char error[POLICY_ERROR_BYTES];
	struct policy_values values;

	assert_int_equal(policy_parse(policy, "f", text, strlen(text), error), 0);
	for (size_t i = 0; policy_device_path(policy, i); i++)
		policy_bind_device(policy, i, bdi, 1);
	policy_lookup(policy, &(struct policy_subject){ .cgroup = "/a", .bdi = bdi[0] }, &values);
	policy_free(policy);
	return values;
}

static uint64_t budget_ns(const char *device, const char *cgroup)
{
	char text[128];

	snprintf(text, sizeof(text),
		 "[device /d]\nlatency_budget=%s\n[cgroup /a]\nlatency_budget=%s", device, cgroup);
	return look_up(text).latency_budget_ns;
}

static void a_device_s_time_caps_every_cgroup_s_budget(void **state UNUSED)
{
	assert_int_equal(look_up("").latency_budget_ns, LATENCY_BUDGET_AUTO);
	assert_int_equal(budget_ns("2ms", "500us"), 500 * NS_PER_US);
	assert_int_equal(budget_ns("2ms", "1s"), 2 * NS_PER_MS);
	assert_int_equal(budget_ns("2ms", "off"), 2 * NS_PER_MS);
	assert_int_equal(budget_ns("2ms", "auto"), 2 * NS_PER_MS);
	assert_int_equal(
		look_up("[device /d1]\nlatency_budget=1ms\n[device /d2]\nlatency_budget=off")
			.latency_budget_ns,
		NS_PER_MS);
}

static void a_device_s_off_or_auto_is_only_a_default(void **state UNUSED)
{
	assert_int_equal(look_up("[device /d]\nlatency_budget=off").latency_budget_ns,
			 LATENCY_BUDGET_OFF);
	assert_int_equal(budget_ns("off", "1.5 ms"), 1500 * NS_PER_US);
	assert_int_equal(budget_ns("off", "auto"), LATENCY_BUDGET_AUTO);
	assert_int_equal(budget_ns("auto", "off"), LATENCY_BUDGET_OFF);
}

static void an_absurd_budget_is_refused_with_its_cause(void **state UNUSED)
{
	static const char *const cases[][2] = {
		{ "2", "has no unit" },		  { "2KB", "is not a time" },
		{ "0", "out of range" },	  { "9us", "out of range" },
		{ "2m", "out of range" },	  { "99999999999999d", "out of range" },
		{ "-1ms", "takes auto, off or" }, { "keep", "takes auto, off or" },
		{ "", "takes auto, off or" },
	};
	char error[KEY_ERROR_BYTES];
	enum policy_key key;
	uint64_t value;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(key_parse("latency_budget", cases[i][0], &key, &value, error),
				 -EINVAL);
		assert_non_null(strstr(error, cases[i][1]));
	}
	assert_int_equal(budget_ns("10s", "10us"), 10 * NS_PER_US);
}

static void assert_prefetch(const char *text, bool streams, bool scattered, bool trees)
{
	struct policy_values values = look_up(text);

	assert_int_equal(values.prefetch, streams);
	assert_int_equal(values.prefetch_scattered, scattered);
	assert_int_equal(values.prefetch_trees, trees);
}

static void each_kind_of_prefetch_has_its_key_and_prefetch_off_ends_all(void **state UNUSED)
{
	assert_prefetch("", true, true, true);
	assert_true(look_up("").prefetch_history);
	assert_false(look_up("[default]\nprefetch_history=off").prefetch_history);
	assert_false(look_up("[default]\nprefetch=off").prefetch_history);
	assert_prefetch("[default]\nprefetch_scattered=off", true, false, true);
	assert_prefetch("[device /d]\nprefetch_trees=off\n[cgroup /a]\nprefetch_trees=auto", true,
			true, false);
	assert_prefetch("[default]\nprefetch=off\n[cgroup /a]\nprefetch_trees=auto", false, false,
			false);
	assert_prefetch("[default]\nprefetch=off\n[cgroup /a]\nprefetch=auto", true, true, true);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_device_s_time_caps_every_cgroup_s_budget),
		cmocka_unit_test(a_device_s_off_or_auto_is_only_a_default),
		cmocka_unit_test(an_absurd_budget_is_refused_with_its_cause),
		cmocka_unit_test(each_kind_of_prefetch_has_its_key_and_prefetch_off_ends_all),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
