/* SPDX-License-Identifier: GPL-2.0-only */
/* The history controller over minutes and many runs, with a page cache that the test describes. */
#include "decide/history/history.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "one_setting.h"

#define PID 100
#define WORKER_PID 200
#define GONE_RECORD 77
#define LOW_HALF UINT64_C(0xffffffff)
#define HIGH_HALF (~LOW_HALF)

static struct {
	struct host host;
	struct decide_context decide;
	struct policy *policy;
	struct history history;
	uint64_t run_id;
	struct scanned_group pages; /* of the one file */
	uint32_t misses;
	uint32_t markers;
	bool unmounted;
	uint64_t forgotten_record;
	int replays;
	struct replay_grant grant;
	bool replaying;
	bool start_only;
	uint64_t fetched_bytes; /* by each replay */
	uint64_t free_bytes;
} rig;

static const struct file_version version = { .size_bytes = MIB, .ino = 5 };

static bool scan(void *context UNUSED, const struct page_scan_request *request,
		 struct page_scan *result)
{
	*result = (struct page_scan){ version, 0, 1, 1, rig.misses, rig.markers, { rig.pages } };
	return !rig.unmounted && request->record != GONE_RECORD;
}

static void forget_run(void *context UNUSED, uint64_t run_id UNUSED)
{
}

static void forget_file(void *context UNUSED, uint64_t record)
{
	rig.forgotten_record = record;
}

static bool is_alive(uint32_t pid UNUSED)
{
	return true;
}

static int label_device(const char *bdi UNUSED, char label[HISTORY_LABEL_BYTES])
{
	memcpy(label, "disk", sizeof("disk"));
	return 0;
}

static void *start_replay(void *context UNUSED, uint64_t run_id UNUSED,
			  const struct history_entry *entry UNUSED,
			  const struct replay_order *order, uint32_t *worker_pid,
			  const char **cause UNUSED)
{
	*worker_pid = WORKER_PID;
	rig.replays++;
	rig.start_only = order->limits.start_only;
	rig.replaying = true;
	return &rig;
}

static void grant(void *handle UNUSED, const struct replay_grant *allowed)
{
	rig.grant = *allowed;
}

static void stop_replay(void *handle UNUSED)
{
	rig.replaying = false;
}

static int read_memory(uint32_t pid UNUSED, struct memory_reading *reading)
{
	*reading = (struct memory_reading){ .count = 1, .levels[0].free_bytes = rig.free_bytes };
	return 0;
}

/* Sends @record, followed by one name. */
static void send_named(uint16_t type, const void *record, size_t size, const char *name)
{
	uint64_t buffer[64] = { 0 };
	size_t length = *name ? strlen(name) + 1 : 0;
	struct event *event = memcpy(buffer, record, size);

	memcpy((char *)buffer + size, name, length);
	*event = (struct event){ type, (uint16_t)(size + length), 0, rig.host.now_ns + 1 };
	host_event(&rig.host, event);
	history_event(&rig.history, event);
	while (history_scan_need(&rig.history))
		history_scan_step(&rig.history);
}

#define SEND(number, type, name, ...) \
	send_named(number, &(struct type){ __VA_ARGS__ }, sizeof(struct type), name)

static void pass_seconds(int seconds, bool missing)
{
	while (seconds--) {
		rig.host.now_ns += NS_PER_S;
		rig.misses += missing;
		SEND(EVENT_TICK, tick_event, "", .lost_events = 0);
	}
}

static void start_run(uint64_t cgroup_id, uint64_t wait_ms, uint64_t touched, uint64_t active)
{
	uint64_t id = ++rig.run_id;

	rig.pages = (struct scanned_group){ 0, touched, active };
	rig.misses = 0;
	SEND(EVENT_RUN, run_event, "program", .run_id = id, .exec_id = id,
	     .exec_ns = rig.host.now_ns, .cgroup_id = cgroup_id, .pid = PID);
	SEND(EVENT_RUN_ROOT, run_root_event, "", .run_id = id);
	SEND(EVENT_RUN_MEMBER, run_member_event, "", .run_id = id, .pid = PID);
	SEND(EVENT_RUN_FILE, run_file_event, "data", .run_id = id, .version = version, .pid = PID,
	     .bdi = "7:0");
	SEND(EVENT_WAIT, wait_event, "", .pid = PID, .wait_ns = wait_ms * NS_PER_MS);
	if (rig.replaying)
		history_replay_progress(
			&rig.history, id,
			&(struct replay_progress){ .fetched_bytes = rig.fetched_bytes }, NULL, 0);
}

static void end_run(void)
{
	SEND(EVENT_RUN_EXIT, run_exit_event, "", .exec_id = rig.run_id);
}

static const struct history_entry *first_list(void)
{
	const struct catalog_item *item = table_first(&rig.history.catalog.items);

	assert_non_null(item);
	return item->entry;
}

static uint64_t listed_from(unsigned int heat)
{
	return page_group_from(first_list()->list.files[0].pages.groups, heat);
}

static int set_up(void **state UNUSED)
{
	static const struct history_actor actor = { scan,     forget_run,   forget_file,
						    is_alive, label_device, start_replay,
						    grant,    stop_replay,  NULL };

	memset(&rig, 0, sizeof(rig));
	rig.free_bytes = GIB;
	rig.fetched_bytes = MIB;
	rig.decide = (struct decide_context){ .host = &rig.host, .memory.read = read_memory };
	rig.history = (struct history){ .decide = &rig.decide, .actor = &actor };
	use_setting(&rig.decide, &rig.policy, "prefetch=auto");
	SEND(EVENT_START, start_event, "", .page_shift = 12);
	SEND(EVENT_DEVICE, device_event, "", .bdi = "7:0", .identity = 1, .read_ahead_kb = 128);
	SEND(EVENT_CGROUP, cgroup_event, "/one", .cgroup_id = 1);
	SEND(EVENT_CGROUP, cgroup_event, "/two", .cgroup_id = 2);
	return 0;
}

static int tear_down(void **state UNUSED)
{
	history_release(&rig.history);
	assert_int_equal(rig.history.files + rig.history.groups + rig.history.replays, 0);
	decide_release(&rig.decide);
	host_release(&rig.host);
	policy_free(rig.policy);
	return 0;
}

static void learn_service(void)
{
	start_run(1, 500, LOW_HALF, LOW_HALF);
	pass_seconds(30, false);
	assert_int_equal(first_list()->kind, ENTRY_HOT_SET);
	assert_int_equal(listed_from(3), LOW_HALF);
}

static void a_start_that_hardly_waited_is_not_remembered(void **state UNUSED)
{
	start_run(1, 10, 1, 0);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
	start_run(1, 100, 1, 0);
	end_run();
	assert_int_equal(first_list()->kind, ENTRY_START);
	assert_int_equal(table_count(&rig.history.runs), 0);
}

static void a_list_outlasts_a_run_whose_files_were_unmounted_before_the_scan(void **state UNUSED)
{
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	start_run(1, 0, 0, 0);
	rig.unmounted = true;
	end_run();
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_hot_set_outlasts_a_failed_start_and_an_idle_hour(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, 1, 0);
	end_run();
	start_run(1, 0, 1, 0);
	pass_seconds(3600, false);
	assert_int_equal(rig.replays, 2);
	assert_int_equal(listed_from(3), LOW_HALF);
}

static void a_hot_set_follows_a_service_whose_reads_move(void **state UNUSED)
{
	learn_service();
	rig.pages.touched = rig.pages.active = 0xffff | HIGH_HALF;
	pass_seconds(400, true);
	assert_int_equal(listed_from(3), 0xffff | HIGH_HALF);
	assert_int_equal(listed_from(2), UINT64_MAX);
	pass_seconds(700, true);
	assert_int_equal(listed_from(1), 0xffff | HIGH_HALF);
}

static void a_second_instance_gets_its_own_hot_set_and_a_successor_inherits_one(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(2, 0, LOW_HALF, 0);
	assert_true(rig.replaying && !rig.start_only);
	pass_seconds(30, false);
	assert_int_equal(table_count(&rig.history.catalog.items), 1);
	assert_string_equal(first_list()->list.cgroup, "/two");
	start_run(1, 0, LOW_HALF, 0);
	assert_true(rig.start_only);
	pass_seconds(30, false);
	assert_int_equal(table_count(&rig.history.catalog.items), 2);
	assert_string_equal(first_list()->list.cgroup, "/two");
}

static void a_running_service_does_not_write_its_forgotten_list_again(void **state UNUSED)
{
	learn_service();
	history_forget(&rig.history, first_list()->id);
	pass_seconds(600, true);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
}

static void a_replay_follows_the_room_in_memory_and_the_policy(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, LOW_HALF, 0);
	pass_seconds(1, false);
	assert_int_equal(rig.grant.total_bytes, GIB);
	rig.free_bytes = 0;
	pass_seconds(1, false);
	assert_int_equal(rig.grant.total_bytes, 0);
	assert_true(rig.replaying);
	use_setting(&rig.decide, &rig.policy, "prefetch_history=off");
	pass_seconds(1, false);
	assert_false(rig.replaying);
}

static void a_start_that_a_pause_has_overlapped_leaves_its_list_as_it_was(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 500, ~LOW_HALF, ~LOW_HALF);
	assert_true(rig.replaying);
	rig.decide.paused = true;
	history_pause(&rig.history);
	assert_false(rig.replaying);
	pass_seconds(2, true);
	rig.decide.paused = false;
	pass_seconds(2, true);
	end_run();
	assert_int_equal(first_list()->list.replays, 0);
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_hot_set_is_updated_after_a_pause_but_not_during_it(void **state UNUSED)
{
	learn_service();
	rig.decide.paused = true;
	history_pause(&rig.history);
	rig.pages = (struct scanned_group){ 0, ~LOW_HALF, ~LOW_HALF };
	pass_seconds(3600, true);
	assert_int_equal(listed_from(1), LOW_HALF);
	rig.decide.paused = false;
	pass_seconds(3600, true);
	assert_int_equal(listed_from(3), ~LOW_HALF);
}

static void only_the_replays_own_worker_adds_files_to_a_run(void **state UNUSED)
{
	learn_service();
	end_run();
	start_run(1, 0, LOW_HALF, 0);
	SEND(EVENT_RUN_FILE, run_file_event, "theirs", .pid = WORKER_PID, .uid = 7, .bdi = "7:0");
	assert_int_equal(rig.history.files, 1);
	history_replay_ended(&rig.history, rig.run_id, NULL);
	SEND(EVENT_RUN_FILE, run_file_event, "queued", .pid = WORKER_PID, .bdi = "7:0");
	assert_int_equal(rig.history.files, 2);
	pass_seconds(2, false);
	SEND(EVENT_RUN_FILE, run_file_event, "late", .pid = WORKER_PID, .bdi = "7:0");
	assert_int_equal(rig.history.files, 2);
}

static void a_file_that_is_gone_makes_room_before_the_oldest_does(void **state UNUSED)
{
	learn_service();
	for (int i = 1; i < LIST_FILES_MAX; i++) {
		char name[16];

		snprintf(name, sizeof(name), "%d", i);
		SEND(EVENT_RUN_FILE, run_file_event, name, .run_id = rig.run_id,
		     .record = i == 9 ? GONE_RECORD : 1, .bdi = "7:0");
	}
	pass_seconds(30, false);
	SEND(EVENT_RUN_FILE, run_file_event, "new", .run_id = rig.run_id, .bdi = "7:0");
	assert_int_equal(rig.forgotten_record, GONE_RECORD);
	assert_int_equal(rig.history.files, LIST_FILES_MAX);
}

static void after_a_replay_without_effect_only_a_cold_start_gets_another(void **state UNUSED)
{
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	rig.fetched_bytes = 0;
	for (int i = 0; i < 5; i++) {
		start_run(1, 1, 1, 0);
		end_run();
	}
	assert_int_equal(rig.replays, 1);
	assert_int_equal(first_list()->list.replays, 0);
	start_run(1, 100, LOW_HALF, 0);
	end_run();
	assert_int_equal(rig.replays, 2);
	pass_seconds(31, false);
	start_run(1, 1, 1, 0);
	assert_int_equal(rig.replays, 3);
}

static void a_stream_is_listed_only_where_a_replay_would_be_faster(void **state UNUSED)
{
	struct device_model *model = &host_get_disk(&rig.host, "7:0")->learner.model;

	rig.markers = 30;
	model->latency_ns = 50 * NS_PER_US;
	start_run(1, 500, LOW_HALF, 0);
	end_run();
	assert_int_equal(table_count(&rig.history.catalog.items), 0);
	model->latency_ns = NS_PER_MS;
	start_run(1, 500, LOW_HALF, 0);
	end_run();
	assert_int_equal(listed_from(1), LOW_HALF);
}

static void a_long_start_is_not_cut_short_because_a_replay_took_its_misses(void **state UNUSED)
{
	start_run(1, 500, UINT64_MAX, 0);
	end_run();
	start_run(1, 0, 1, 0);
	pass_seconds(40, false);
	rig.pages.touched = UINT64_MAX;
	end_run();
	assert_int_equal(first_list()->kind, ENTRY_START);
	assert_int_equal(first_list()->list.files[0].pages.groups->start, UINT64_MAX);
}

static void a_list_is_replayed_and_kept_while_others_fill_the_table_of_files(void **state UNUSED)
{
	const size_t others = 1000000;

	learn_service();
	end_run();
	rig.history.files += others;
	start_run(1, 0, LOW_HALF, 0);
	assert_int_equal(rig.replays, 1);
	pass_seconds(120, false);
	end_run();
	rig.history.files -= others;
	assert_int_equal(listed_from(1), LOW_HALF);
}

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

	pass_seconds(1, false);
	mappings->seen_ns = rig.host.now_ns;
	mappings->window_bytes = 128 * KIB;
	pass_seconds(2, false);
	rig.host.now_ns += UINT64_C(29) * 86400 * NS_PER_S;
	pass_seconds(2, false);
	assert_int_equal(mappings->window_bytes, 128 * KIB);
	rig.host.now_ns += UINT64_C(2) * 86400 * NS_PER_S;
	pass_seconds(2, false);
	assert_int_equal(mappings->window_bytes, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_start_that_hardly_waited_is_not_remembered),
		TEST(a_stream_is_listed_only_where_a_replay_would_be_faster),
		TEST(a_list_outlasts_a_run_whose_files_were_unmounted_before_the_scan),
		TEST(a_hot_set_outlasts_a_failed_start_and_an_idle_hour),
		TEST(a_hot_set_follows_a_service_whose_reads_move),
		TEST(a_second_instance_gets_its_own_hot_set_and_a_successor_inherits_one),
		TEST(a_running_service_does_not_write_its_forgotten_list_again),
		TEST(a_replay_follows_the_room_in_memory_and_the_policy),
		TEST(a_start_that_a_pause_has_overlapped_leaves_its_list_as_it_was),
		TEST(a_hot_set_is_updated_after_a_pause_but_not_during_it),
		TEST(only_the_replays_own_worker_adds_files_to_a_run),
		TEST(a_file_that_is_gone_makes_room_before_the_oldest_does),
		TEST(a_long_start_is_not_cut_short_because_a_replay_took_its_misses),
		TEST(a_list_is_replayed_and_kept_while_others_fill_the_table_of_files),
		TEST(a_restored_model_outlasts_the_disks_first_request),
		TEST(the_window_for_mappings_expires_while_the_agent_runs),
		TEST(after_a_replay_without_effect_only_a_cold_start_gets_another),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
