/* SPDX-License-Identifier: GPL-2.0-only */
/* What the readahead controller tells of a file: why it has its window, and what that gained. */
#include <string.h>

#include "policy/rules.h"
#include "rig.h"
#include "sample_snapshot.h"

static void assert_explains(struct rig *rig, const char *part)
{
	struct explanation explanation = { .decide = &rig->decide,
					   .file = table_first(&rig->tuning.reads->files) };

	tuning_explain(&rig->tuning, &explanation);
	assert_holds(explanation.text, part);
}

static void the_sentence_follows_a_trial_and_names_what_stops_growth(void **state)
{
	struct rig *rig = *state;

	rig_set_policy(rig, "readahead_max=384K");
	while (!rig->retunes)
		rig_read_for(rig, NS_PER_MS);
	assert_explains(rig, "384 KiB, instead of 128 KiB, is on trial");
	rig_read_for(rig, 4 * NS_PER_S);
	assert_explains(rig, "is kept: reading went");
	assert_explains(rig, "readahead_max allows no more");
}

static void a_saturated_device_is_named(void **state)
{
	struct rig *rig = *state;

	rig->disk.latency_ns = 0;
	rig_read_for(rig, 10 * NS_PER_S);
	assert_explains(rig, "stays at 128 KiB, since the device is already saturated");
}

static void a_rollback_is_named_while_it_delays_the_next_trial(void **state)
{
	struct rig *rig = *state;

	while (!rig->retunes)
		rig_read_for(rig, NS_PER_MS);
	rig->loses_events = true;
	rig_read_for(rig, 4 * TICK_NS);
	rig->loses_events = false;
	rig_read_for(rig, 2 * NS_PER_S);
	assert_explains(rig, "was rolled back, so the next try is in 1");
}

static void the_section_and_line_of_a_policy_are_named(void **state)
{
	static const char section[] = "[default]\nreadahead=1M\n[cgroup /]\nreadahead=keep\n";
	char error[POLICY_ERROR_BYTES];
	struct rig *rig = *state;

	assert_int_equal(policy_parse(rig->policy, "/etc/a.conf", section, strlen(section), error),
			 0);
	rig->decide.policy_generation++;
	rig_read_for(rig, NS_PER_S);
	assert_explains(rig, "left alone by policy, from a [cgroup] section (a.conf:4)");
}

static void a_second_step_reports_its_gain_over_the_original_window(void **state)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	uint64_t untuned_bytes_per_s, tuned_bytes_per_s;
	struct rig *rig = *state;
	size_t found = 0;

	rig_set_policy(rig, "readahead=keep");
	untuned_bytes_per_s = rig_read_for(rig, 2 * NS_PER_S);
	rig_set_policy(rig, "readahead_max=256K");
	rig_read_for(rig, 4 * NS_PER_S);
	assert_int_equal(rig->stream.max_pages, 64);
	rig_set_policy(rig, "readahead_max=16M");
	rig_read_for(rig, 4 * NS_PER_S);
	tuned_bytes_per_s = rig_read_for(rig, 2 * NS_PER_S);
	assert_int_equal(action_log_snapshot(&rig->decide.action_log, snapshot), 0);
	for (size_t i = 0; i < snapshot->actions_count; i++) {
		const struct snapshot_action *action = &snapshot->actions[i];

		if (!action->in_force || strcmp(action->setting, "window") != 0)
			continue;
		found++;
		assert_string_equal(action->original, "128 KiB");
		assert_string_equal(action->from, "256 KiB");
		assert_holds(action->result, "as at the original 128 KiB");
		assert_in_range(action->speed_percent, 85 * tuned_bytes_per_s / untuned_bytes_per_s,
				115 * tuned_bytes_per_s / untuned_bytes_per_s);
	}
	assert_int_equal(found, 1);
	snapshot_free(snapshot);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_sentence_follows_a_trial_and_names_what_stops_growth),
		TEST(a_saturated_device_is_named),
		TEST(a_rollback_is_named_while_it_delays_the_next_trial),
		TEST(the_section_and_line_of_a_policy_are_named),
		TEST(a_second_step_reports_its_gain_over_the_original_window),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
