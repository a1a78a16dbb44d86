/* SPDX-License-Identifier: GPL-2.0-only */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "decide/context.h"
#include "io_events.h"
#include "scene.h"

#define FILE_ID 1
#define BASE_PAGES 32
#define GROWN_PAGES 512
#define OTHER_PID 77

static struct {
	struct scene scene;
	struct decide_context decide;
	struct scene_file file;
	struct policy *policy;
} rig;

static void on_window(void *context UNUSED, struct read_file *file,
		      const struct window_event *window, const struct step *step UNUSED,
		      const struct window_row *row UNUSED)
{
	savings_window(&rig.decide, file, window, BASE_PAGES);
}

static void on_event(struct scene *scene, const struct event *event)
{
	savings_event(&rig.decide, &scene->reads, event);
}

static void set_policy(const char *const *settings, size_t count)
{
	const struct policy_input input = { .settings = settings, .settings_count = count };
	char error[POLICY_ERROR_BYTES];

	policy_free(rig.policy);
	assert_int_equal(policy_load(&input, &rig.policy, error), 0);
	rig.decide.policy = rig.policy;
	rig.decide.policy_generation++;
}

static int set_up(void **state UNUSED)
{
	scene_begin(&rig.scene, &(struct read_listener){ .window = on_window });
	rig.decide = (struct decide_context){ .host = &rig.scene.host };
	set_policy(NULL, 0);
	rig.scene.after_event = on_event;
	scene_open(&rig.scene, &rig.file, FILE_ID, BASE_PAGES);
	return 0;
}

static int tear_down(void **state UNUSED)
{
	decide_release(&rig.decide);
	policy_free(rig.policy);
	rig.policy = NULL;
	scene_close(&rig.file);
	scene_end(&rig.scene);
	return 0;
}

static void send_wait(uint32_t pid, uint64_t file_id, uint64_t wait_ns)
{
	struct wait_event event = {
		.file_id = file_id, .wait_ns = wait_ns, .pid = pid, .waits = 1
	};

	rig.scene.now_ns += wait_ns;
	if (file_id)
		scene_tracked(&rig.file)->counts.wait_ns += wait_ns;
	scene_send(&rig.scene, &event, EVENT_WAIT, sizeof(event));
}

/*
 * Reads @mib from @*index on. Each MiB waits for @wait_us, and takes @work_us of the reader's own.
 */
static void stream(uint64_t *index, int mib, uint64_t wait_us, uint64_t work_us)
{
	for (int i = 0; i < mib; i++) {
		for (int read = 0; read < 16; read++, *index += 16) {
			scene_read(&rig.file, *index, 16);
			rig.scene.now_ns += work_us * NS_PER_US / 16;
		}
		if (wait_us)
			send_wait(scene_tracked(&rig.file)->pid, FILE_ID, wait_us * NS_PER_US);
		if (i % 16 == 15)
			scene_tick(&rig.scene);
	}
}

static uint64_t saved_ms(void)
{
	return rig.decide.savings.saved_ns / NS_PER_MS;
}

static void a_file_that_is_left_alone_saves_nothing(void **state UNUSED)
{
	uint64_t index = 0;

	stream(&index, 32, 5000, 0);
	stream(&index, 64, 1000, 0);
	assert_int_equal(rig.decide.savings.saved_ns, 0);
}

static void a_grown_stream_saves_its_old_wait_less_its_new_one(void **state UNUSED)
{
	uint64_t index = 0;

	stream(&index, 16, 5000, 0);
	rig.file.max_pages = GROWN_PAGES;
	stream(&index, 256, 2000, 0);
	assert_in_range(saved_ms(), 256 * 3 * 9 / 10, 256 * 3 * 11 / 10);
}

static void a_grown_stream_that_waits_as_long_saves_nothing(void **state UNUSED)
{
	uint64_t index = 0;

	stream(&index, 16, 5000, 0);
	rig.file.max_pages = GROWN_PAGES;
	stream(&index, 256, 5000, 0);
	assert_in_range(saved_ms(), 0, 256 * 5 / 50);
}

static void a_reader_that_slows_down_by_itself_would_not_have_waited(void **state UNUSED)
{
	uint64_t index = 0;

	stream(&index, 16, 5000, 0);
	rig.file.max_pages = GROWN_PAGES;
	stream(&index, 256, 0, 20000);
	assert_int_equal(saved_ms(), 0);
}

static void a_dry_run_expects_to_save_the_wait_less_the_transfer(void **state UNUSED)
{
	uint64_t index = 0;

	rig.decide.action_log.dry_run = true;
	stream(&index, 16, 5000, 0);
	assert_int_equal(saved_ms(), 0);
	savings_note_file(&rig.decide, scene_tracked(&rig.file));
	stream(&index, 256, 5000, 0);
	/* An unmeasured device is assumed to deliver 500 MB/s, which is 2.1 ms for a MiB. */
	assert_in_range(saved_ms(), 256 * 28 / 10, 256 * 32 / 10);
}

static void a_dry_run_expects_nothing_of_a_file_that_the_policy_now_excludes(void **state UNUSED)
{
	uint64_t index = 0;

	rig.decide.action_log.dry_run = true;
	stream(&index, 16, 5000, 0);
	savings_note_file(&rig.decide, scene_tracked(&rig.file));
	set_policy((const char *const[]){ "readahead=keep", "prefetch=off" }, 2);
	stream(&index, 64, 5000, 0);
	assert_int_equal(saved_ms(), 0);
}

static void an_impossible_amount_is_ignored(void **state UNUSED)
{
	struct host_cgroup cgroup = { 0 };

	savings_add(&rig.decide, &cgroup, NAN);
	savings_add(&rig.decide, &cgroup, INFINITY);
	savings_add(&rig.decide, &cgroup, -1e30);
	savings_add(&rig.decide, &cgroup, 5);
	assert_int_equal(cgroup.saved_ns, 5);
}

static void a_loss_is_taken_from_later_gains_of_the_same_cgroup(void **state UNUSED)
{
	struct host_cgroup loser = { 0 }, other = { 0 };

	savings_add(&rig.decide, &loser, 500);
	savings_add(&rig.decide, &loser, -300);
	assert_int_equal(loser.saved_ns, 500);
	savings_add(&rig.decide, &other, 100);
	savings_add(&rig.decide, &loser, 200);
	assert_int_equal(loser.saved_ns, 500);
	savings_add(&rig.decide, &loser, 200);
	assert_int_equal(loser.saved_ns, 600);
	assert_int_equal(other.saved_ns, 100);
	assert_int_equal(rig.decide.savings.saved_ns, 700);
}

static void only_a_served_process_has_its_waits_subtracted(void **state UNUSED)
{
	savings_note_process(&rig.decide, OTHER_PID, scene_tracked(&rig.file)->device, NS_PER_MS);
	send_wait(OTHER_PID, 0, 30 * NS_PER_MS);
	send_wait(OTHER_PID + 1, 0, 7 * NS_PER_MS);
	rig.scene.now_ns += 2 * NS_PER_S;
	send_wait(OTHER_PID, 0, 9 * NS_PER_MS);
	savings_add_by_id(&rig.decide, 0, 100 * NS_PER_MS);
	assert_int_equal(saved_ms(), 70);
}

static void pages_that_are_priced_both_ways_count_once_at_the_higher_price(void **state UNUSED)
{
	struct savings *savings = &rig.decide.savings;

	savings_note_overlap(savings, "/a");
	assert_int_equal(savings_beyond_overlap_ns(savings, "/a", PRICED_BY_MISSES, 30), 30);
	assert_int_equal(savings_beyond_overlap_ns(savings, "/a", PRICED_BY_REPLAY, 50), 20);
	assert_int_equal(savings_beyond_overlap_ns(savings, "/a", PRICED_BY_MISSES, 10), 0);
	assert_int_equal(savings_beyond_overlap_ns(savings, "/a", PRICED_BY_MISSES, 25), 15);
	assert_int_equal(savings_beyond_overlap_ns(savings, "/b", PRICED_BY_REPLAY, 50), 50);
	savings_reset_overlap(savings, "/a");
	assert_int_equal(savings_beyond_overlap_ns(savings, "/a", PRICED_BY_REPLAY, 5), 5);
}

/* Makes @count misses of one page, far apart, that each wait for @wait_us. */
static void jump(uint64_t *index, int count, uint64_t wait_us)
{
	rig.file.flags = FILE_HINT_RANDOM;
	while (count--) {
		scene_read(&rig.file, *index += 1000, 1);
		if (wait_us)
			send_wait(scene_tracked(&rig.file)->pid, FILE_ID, wait_us * NS_PER_US);
	}
}

/* A slow stream turns into single misses, of which @timed wait 3 ms. Then 100 are served. */
static uint64_t saved_ms_after_a_stream(int timed)
{
	uint64_t index = 0;

	stream(&index, 16, 50000, 0);
	jump(&index, 1, 0);
	jump(&index, timed, 3000);
	savings_note_file(&rig.decide, scene_tracked(&rig.file));
	jump(&index, 100, 0);
	scene_query(&rig.file);
	scene_tick(&rig.scene);
	return saved_ms();
}

static void a_streams_waits_do_not_price_the_misses_that_follow_it(void **state UNUSED)
{
	assert_in_range(saved_ms_after_a_stream(0), 1, 110);
}

static void misses_after_a_stream_are_priced_by_their_own_waits(void **state UNUSED)
{
	assert_in_range(saved_ms_after_a_stream(2), 270, 330);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(a_file_that_is_left_alone_saves_nothing),
		TEST(a_grown_stream_saves_its_old_wait_less_its_new_one),
		TEST(a_grown_stream_that_waits_as_long_saves_nothing),
		TEST(a_reader_that_slows_down_by_itself_would_not_have_waited),
		TEST(a_dry_run_expects_to_save_the_wait_less_the_transfer),
		TEST(a_dry_run_expects_nothing_of_a_file_that_the_policy_now_excludes),
		TEST(pages_that_are_priced_both_ways_count_once_at_the_higher_price),
		TEST(an_impossible_amount_is_ignored),
		TEST(a_loss_is_taken_from_later_gains_of_the_same_cgroup),
		TEST(only_a_served_process_has_its_waits_subtracted),
		TEST(a_streams_waits_do_not_price_the_misses_that_follow_it),
		TEST(misses_after_a_stream_are_priced_by_their_own_waits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
