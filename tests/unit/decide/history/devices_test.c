/* SPDX-License-Identifier: GPL-2.0-only */
/* What the history remembers of a device, and for how long. */
#include "io_events.h"
#include "rig.h"

static void a_restored_model_outlasts_the_disks_first_request(void **state UNUSED)
{
	const struct device_model *model = &host_get_disk(&rig.host, "7:0")->learner.model;

	host_get_disk(&rig.host, "7:0")->learner.model =
		(struct device_model){ .latency_ns = NS_PER_MS,
				       .iops = 120,
				       .seek_ns = 8 * NS_PER_MS,
				       .bandwidth_bytes_per_s = GIB };
	rig.host.now_ns += NS_PER_S;
	SEND(EVENT_REQUEST, request_event, "", .major = 7,
	     .start_ns = rig.host.now_ns - 9 * NS_PER_MS, .bytes = 4096);
	assert_true(host_get_disk(&rig.host, "7:0")->has_requests);
	assert_int_equal(model->iops, 120);
	assert_int_equal(model->seek_ns, 8 * NS_PER_MS);
	assert_int_equal(model->bandwidth_bytes_per_s, GIB);
}

static void the_window_for_mappings_expires_while_the_agent_runs(void **state UNUSED)
{
	struct mapping_needs *mappings = &host_device(&rig.host, "7:0")->mappings;

	rig_pass_seconds(1, false);
	mappings->seen_ns = rig.host.now_ns;
	mappings->window_bytes = 128 * KIB;
	rig_pass_seconds(2, false);
	rig.host.now_ns += UINT64_C(29) * 86400 * NS_PER_S;
	rig_pass_seconds(2, false);
	assert_int_equal(mappings->window_bytes, 128 * KIB);
	rig.host.now_ns += UINT64_C(2) * 86400 * NS_PER_S;
	rig_pass_seconds(2, false);
	assert_int_equal(mappings->window_bytes, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, history_rig_set_up, history_rig_tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_restored_model_outlasts_the_disks_first_request),
		TEST(the_window_for_mappings_expires_while_the_agent_runs),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
