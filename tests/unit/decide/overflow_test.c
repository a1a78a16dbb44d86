/* SPDX-License-Identifier: GPL-2.0-only */
/* The tables of devices, streams, changed files and prefetched files, overfilled. */
#include <inttypes.h>
#include <stdio.h>

#include "decide/prefetch/prefetch.h"
#include "decide/readahead/tuning.h"
#include "one_setting.h"
#include "scene.h"
#include "seeded.h"
#include "view/status.h"

#define TICK_NS (50 * NS_PER_MS)
#define DEVICES_MAX (EVENT_DEVICES_MAX + HOST_GONE_DEVICES_MAX)
#define CHANGED_FILES_MAX 1024
#define WINDOW_PAGES 32

/* Its retunes never end, as on a disk that hangs. */
struct rig {
	struct scene scene;
	struct decide_context decide;
	struct tuning tuning;
	struct tuning_actor tuner;
	struct prefetch prefetch;
	struct prefetch_actor fetcher;
	struct policy *policy;
	uint64_t retunes;
};

static int check_device(void *context UNUSED, const struct device_event *device UNUSED,
			uint64_t *original_kb)
{
	*original_kb = 128;
	return 0;
}

static int set_device(void *context UNUSED, const struct device_event *device UNUSED,
		      bool original UNUSED, uint64_t kb UNUSED)
{
	return 0;
}

static int retune(void *context, const struct device_event *device UNUSED,
		  const struct window_job *job UNUSED)
{
	((struct rig *)context)->retunes++;
	return 0;
}

static void do_nothing(void *context UNUSED)
{
}

static void release(void *context UNUSED, uint64_t cookie UNUSED)
{
}

static void *open_worker(void *context, const struct read_file *file UNUSED,
			 struct prefetch_client *client UNUSED, const char **cause UNUSED)
{
	return context;
}

static int fetch(void *handle UNUSED, const struct prefetch_order *order UNUSED)
{
	return 0;
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row UNUSED)
{
	struct rig *rig = context;

	tuning_window(&rig->tuning, file, window, step);
	prefetch_window(&rig->prefetch, file, window, step);
}

static void on_forgotten(void *context, uint64_t file_id UNUSED, struct read_file *file)
{
	if (file)
		tuning_forget(&((struct rig *)context)->tuning, file);
}

static void on_device_forgotten(void *context, const struct host_device *device)
{
	tuning_forget_device(&((struct rig *)context)->tuning, device);
}

static void after_event(struct scene *scene, const struct event *event)
{
	struct rig *rig = container_of(scene, struct rig, scene);

	tuning_event(&rig->tuning, event);
	prefetch_event(&rig->prefetch, event);
}

static void set_policy(struct rig *rig, const char *setting)
{
	use_setting(&rig->decide, &rig->policy, setting);
}

static int set_up(void **state)
{
	struct rig *rig = *state = calloc(1, sizeof(*rig));

	scene_begin(&rig->scene,
		    &(struct read_listener){ on_window, on_forgotten, on_device_forgotten, rig });
	rig->tuner = (struct tuning_actor){ .check_device = check_device,
					    .set_device = set_device,
					    .retune = retune,
					    .flush = do_nothing,
					    .release = release,
					    .context = rig };
	rig->fetcher = (struct prefetch_actor){ open_worker, fetch, do_nothing, .context = rig };
	rig->decide.host = &rig->scene.host;
	rig->tuning = (struct tuning){ .decide = &rig->decide,
				       .reads = &rig->scene.reads,
				       .actor = &rig->tuner };
	rig->prefetch = (struct prefetch){ .decide = &rig->decide,
					   .reads = &rig->scene.reads,
					   .actor = &rig->fetcher };
	rig->scene.after_event = after_event;
	set_policy(rig, "readahead=auto");
	return 0;
}

static int tear_down(void **state)
{
	struct rig *rig = *state;

	prefetch_release(&rig->prefetch);
	tuning_release(&rig->tuning);
	decide_release(&rig->decide);
	policy_free(rig->policy);
	scene_end(&rig->scene);
	free(rig);
	return 0;
}

static void wait_ns(struct rig *rig, uint64_t duration_ns)
{
	rig->scene.now_ns += duration_ns;
	scene_tick(&rig->scene);
}

static void name_device(struct rig *rig, uint64_t number, uint32_t flags)
{
	struct device_event device = { .identity = number, .read_ahead_kb = 128, .flags = flags };

	snprintf(device.bdi, sizeof(device.bdi), "btrfs-%" PRIu64, number);
	scene_send(&rig->scene, &device, EVENT_DEVICE, sizeof(device));
}

static void open_on(struct rig *rig, uint64_t id, uint64_t device)
{
	struct file_event file = { .file_id = id, .inode_id = id, .cookie = id, .pid = 1 };

	snprintf(file.bdi, sizeof(file.bdi), "btrfs-%" PRIu64, device);
	scene_send(&rig->scene, &file, EVENT_FILE, sizeof(file));
}

static struct read_file *tracked(struct rig *rig, uint64_t id)
{
	return table_find(&rig->scene.reads.files, id);
}

static void access_at(struct rig *rig, uint64_t id, uint64_t index, bool marker)
{
	struct window_event window = { .file_id = id,
				       .index = index,
				       .start = index + (marker ? WINDOW_PAGES : 0),
				       .pages = marker ? WINDOW_PAGES : 1,
				       .request_pages = 1,
				       .max_pages = WINDOW_PAGES,
				       .file_pages = SCENE_FILE_PAGES,
				       .cached_pages = SCENE_FILE_PAGES / 2,
				       .previous_end = -1,
				       .trigger = marker ? TRIGGER_MARKER : TRIGGER_MISS,
				       .flags = WINDOW_WAITS | (marker ? WINDOW_STATEFUL : 0) };

	scene_send(&rig->scene, &window, EVENT_WINDOW, sizeof(window));
}

static struct snapshot *take_snapshot(struct rig *rig)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));

	assert_int_equal(
		reads_snapshot(&rig->scene.reads, &(struct snapshot_request){ 0 }, 0, snapshot), 0);
	assert_int_equal(host_snapshot(&rig->scene.host, snapshot), 0);
	return snapshot;
}

static void assert_status_says(const struct snapshot *snapshot, const char *words)
{
	char text[1024] = "";
	FILE *out = fmemopen(text, sizeof(text) - 1, "w");

	status_print(out, snapshot);
	fclose(out);
	assert_non_null(strstr(text, words));
}

/* Each is mounted, has a file read, and is unmounted; 100 in a tick. */
static void mount_in_turn(struct rig *rig, uint64_t first, uint64_t count)
{
	for (uint64_t number = first; number < first + count; number++) {
		name_device(rig, number, 0);
		open_on(rig, number, number);
		assert_non_null(tracked(rig, number));
		access_at(rig, number, 0, false);
		if (number % 100 == 0)
			wait_ns(rig, TICK_NS);
		name_device(rig, number, DEVICE_GONE);
	}
	wait_ns(rig, TICK_NS);
}

static void devices_that_have_gone_make_room_for_new_ones(void **state)
{
	const uint64_t mounts = UINT64_C(2) * DEVICES_MAX;
	struct rig *rig = *state;
	struct snapshot *snapshot;

	mount_in_turn(rig, 1, mounts);
	snapshot = take_snapshot(rig);
	assert_string_equal(snapshot->devices[0].bdi, SCENE_BDI);
	assert_in_range(snapshot->devices_count, HOST_GONE_DEVICES_MAX / 2, HOST_GONE_DEVICES_MAX);
	assert_int_equal(snapshot->forgotten_devices + snapshot->devices_count, mounts + 1);
	assert_int_equal(snapshot->forgotten_files, snapshot->forgotten_devices);
	assert_int_equal(table_count(&rig->tuning.devices), snapshot->devices_count);
	assert_status_says(snapshot, "Devices dropped");
	snapshot_free(snapshot);
}

static void a_gone_device_stays_while_its_file_is_being_retuned(void **state)
{
	struct rig *rig = *state;

	set_policy(rig, "readahead=64K");
	name_device(rig, 1, 0);
	open_on(rig, 1, 1);
	access_at(rig, 1, 0, false);
	wait_ns(rig, TICK_NS);
	assert_int_equal(rig->retunes, 1);
	name_device(rig, 1, DEVICE_GONE);
	set_policy(rig, "readahead=auto");
	mount_in_turn(rig, 2, DEVICES_MAX / 4);
	assert_non_null(host_device(&rig->scene.host, "btrfs-1"));
	tuning_job_ended(&rig->tuning, &(struct window_job){ .file_id = 1 }, JOB_MISSED, "", 0);
	mount_in_turn(rig, DEVICES_MAX, DEVICES_MAX / 4);
	assert_null(host_device(&rig->scene.host, "btrfs-1"));
	assert_null(tracked(rig, 1));
}

static void a_name_that_returns_is_no_longer_a_gone_device(void **state)
{
	struct rig *rig = *state;

	mount_in_turn(rig, 1, 1);
	name_device(rig, 1, 0);
	mount_in_turn(rig, 2, DEVICES_MAX / 4);
	assert_non_null(host_device(&rig->scene.host, "btrfs-1"));
}

static void a_file_beyond_the_last_device_is_counted_and_left_alone(void **state)
{
	struct rig *rig = *state;

	/* So that only files get the size, and not each device. */
	rig->decide.scoped_to_processes = true;
	set_policy(rig, "readahead=64K");
	for (uint64_t number = 1; number <= DEVICES_MAX; number++)
		name_device(rig, number, 0);
	open_on(rig, 1, DEVICES_MAX);
	access_at(rig, 1, 0, false);
	wait_ns(rig, TICK_NS);
	assert_int_equal(rig->scene.reads.forgotten_files, 1);
	assert_int_equal(rig->decide.action_log.changes, 0);

	for (uint64_t number = 1; number < DEVICES_MAX; number++)
		name_device(rig, number, DEVICE_GONE);
	wait_ns(rig, TICK_NS);
	name_device(rig, DEVICES_MAX, 0);
	open_on(rig, 1, DEVICES_MAX);
	access_at(rig, 1, 0, false);
	wait_ns(rig, TICK_NS);
	assert_int_equal(rig->retunes, 1);
}

/* Streams that take turns, and wait at each marker. Returns how many the file is said to have. */
static uint32_t interleave(struct rig *rig, uint64_t id, uint64_t streams, uint64_t rounds)
{
	open_on(rig, id, 1);
	for (uint64_t step = 0; step < streams * rounds; step++) {
		access_at(rig, id, step % streams * 4096 + step / streams * WINDOW_PAGES, true);
		if (rounds > 1 && step % streams == 0)
			wait_ns(rig, TICK_NS);
	}
	return pattern_streams(&tracked(rig, id)->access.votes);
}

static uint64_t use_up_the_shared_runs(struct rig *rig)
{
	uint64_t id = 1;

	name_device(rig, 1, 0);
	set_policy(rig, "readahead=keep");
	while (rig->scene.reads.run_pool.spare >= 2)
		interleave(rig, id++, 64, 1);
	set_policy(rig, "readahead=auto");
	return id;
}

static void streams_without_a_run_are_counted_and_not_tuned_as_one(void **state)
{
	struct rig *rig = *state;
	uint64_t id = use_up_the_shared_runs(rig);
	uint64_t before = rig->scene.reads.run_pool.forgotten_streams;
	struct snapshot *snapshot;

	assert_int_equal(interleave(rig, id, 16, 100), 1);
	assert_int_equal(rig->decide.action_log.changes, 0);
	snapshot = take_snapshot(rig);
	assert_int_equal(snapshot->forgotten_streams - before, 16 * 100 - 2);
	assert_status_says(snapshot, "Streams dropped");
	snapshot_free(snapshot);
}

static void idle_files_give_their_runs_back(void **state)
{
	struct rig *rig = *state;
	uint64_t id = use_up_the_shared_runs(rig);

	wait_ns(rig, 11 * NS_PER_S);
	assert_int_equal(interleave(rig, id, 16, 100), 16);
	assert_true(rig->retunes > 0);
	assert_int_equal(interleave(rig, id + 1, 200, 3), 200);
	access_at(rig, 1, 0, true);
	assert_true(tracked(rig, 1)->access.streams.count > 2);
}

static void closed_files_give_their_runs_back_though_there_are_plenty(void **state)
{
	struct rig *rig = *state;

	name_device(rig, 1, 0);
	set_policy(rig, "readahead=keep");
	for (uint64_t id = 1; id <= 2; id++)
		assert_int_equal(interleave(rig, id, 16, 20), 16);
	tracked(rig, 1)->state.flags |= FILE_CLOSED;
	wait_ns(rig, 21 * NS_PER_S);
	assert_int_equal(tracked(rig, 1)->access.streams.capacity, 2);
	assert_int_equal(pattern_streams(&tracked(rig, 1)->access.votes), 16);
	assert_int_equal(tracked(rig, 2)->access.streams.count, 16);
}

static void a_file_that_waits_for_a_window_is_counted_once(void **state)
{
	struct rig *rig = *state;

	set_policy(rig, "readahead=64K");
	name_device(rig, 1, 0);
	for (int second = 0; second < 6; second++) {
		for (uint64_t id = 1; id <= CHANGED_FILES_MAX + 10; id++) {
			open_on(rig, id, 1);
			access_at(rig, id, 0, false);
		}
		wait_ns(rig, NS_PER_S);
	}
	assert_int_equal(rig->retunes, CHANGED_FILES_MAX);
	assert_int_equal(rig->tuning.deferred_files, 10);
}

/* For 3 s, files 1 to 64 read a page backwards in each tick, and file 65 so many, from later on. */
static void read_backwards(struct rig *rig, uint64_t newcomer_pages)
{
	uint64_t next = 100000;

	name_device(rig, 1, 0);
	for (uint64_t id = 1; id <= PREFETCH_FILES_MAX + 1; id++)
		open_on(rig, id, 1);
	for (uint64_t tick = 0; tick < 60; tick++) {
		for (uint64_t id = 1; id <= PREFETCH_FILES_MAX; id++)
			access_at(rig, id, 100000 - tick, false);
		for (uint64_t page = 0; tick >= 10 && page < newcomer_pages; page++)
			access_at(rig, PREFETCH_FILES_MAX + 1, next--, false);
		wait_ns(rig, TICK_NS);
	}
	assert_int_equal(table_count(&rig->prefetch.files), PREFETCH_FILES_MAX);
}

static void a_file_like_the_others_waits_for_prefetching_and_is_counted_once(void **state)
{
	struct rig *rig = *state;

	read_backwards(rig, 2);
	assert_null(table_find(&rig->prefetch.files, PREFETCH_FILES_MAX + 1));
	assert_int_equal(rig->prefetch.waitlist.arrivals, 1);
}

static void a_much_busier_file_takes_one_slow_files_place(void **state)
{
	struct rig *rig = *state;

	read_backwards(rig, 50);
	assert_non_null(table_find(&rig->prefetch.files, PREFETCH_FILES_MAX + 1));
	assert_int_equal(rig->decide.action_log.changes, PREFETCH_FILES_MAX + 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(devices_that_have_gone_make_room_for_new_ones),
		TEST(a_gone_device_stays_while_its_file_is_being_retuned),
		TEST(a_name_that_returns_is_no_longer_a_gone_device),
		TEST(a_file_beyond_the_last_device_is_counted_and_left_alone),
		TEST(streams_without_a_run_are_counted_and_not_tuned_as_one),
		TEST(idle_files_give_their_runs_back),
		TEST(closed_files_give_their_runs_back_though_there_are_plenty),
		TEST(a_file_that_waits_for_a_window_is_counted_once),
		TEST(a_file_like_the_others_waits_for_prefetching_and_is_counted_once),
		TEST(a_much_busier_file_takes_one_slow_files_place),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
