/* SPDX-License-Identifier: GPL-2.0-only */
/* A reader in a cgroup without a limit, below one of 512 MiB, on a machine of 16 GiB. */
#include "decide/context.h"
#include "seeded.h"

#define PID 100

static struct memory_reading present;
static struct memory_level *const machine = &present.levels[0], *const shared = &present.levels[1];
static struct decide_context decide;
static struct host host;

static int read_present(uint32_t pid, struct memory_reading *reading)
{
	*reading = present;
	return pid == PID ? 0 : -ESRCH;
}

static int set_up(void **state UNUSED)
{
	host = (struct host){ .start.page_shift = 12, .now_ns = NS_PER_S };
	decide = (struct decide_context){ .host = &host, .memory.read = read_present };
	present = (struct memory_reading){ .cgroup_id = 3, .count = 2 };
	*machine = (struct memory_level){ .limit_bytes = 16 * GIB, .free_bytes = 8 * GIB };
	*shared = (struct memory_level){ .id = 2, .limit_bytes = 512 * MIB };
	return 0;
}

static int tear_down(void **state UNUSED)
{
	decide_release(&decide);
	return 0;
}

static uint64_t room_mib_after(uint64_t ms)
{
	host.now_ns += ms * NS_PER_MS;
	return memory_room_bytes(&decide, PID) / MIB;
}

static void the_tightest_level_decides_and_keeps_a_reserve(void **state UNUSED)
{
	shared->free_bytes = 500 * MIB;
	assert_int_equal(room_mib_after(100), 500 - 32);
	machine->free_bytes = GIB + 100 * MIB;
	assert_int_equal(room_mib_after(100), 100);
	assert_int_equal(memory_room_bytes(&decide, PID + 1), 0);
}

static void what_is_ordered_counts_before_the_kernel_shows_it(void **state UNUSED)
{
	shared->free_bytes = 132 * MIB;
	assert_int_equal(room_mib_after(100), 100);
	memory_note_taken(&decide, PID, 60 * MIB);
	assert_int_equal(room_mib_after(1), 40);
	shared->free_bytes -= 60 * MIB;
	shared->inactive_file_bytes += 60 * MIB;
	assert_int_equal(room_mib_after(100), 40);
}

static void idle_cache_may_be_replaced_but_not_by_way_of_prefetched_pages(void **state UNUSED)
{
	shared->inactive_file_bytes = 500 * MIB;
	assert_int_equal(room_mib_after(100), 250);
	memory_note_taken(&decide, PID, 250 * MIB);
	assert_in_range(room_mib_after(100), 0, 1);
	assert_in_range(room_mib_after(300000), 249, 250);
}

static void a_hot_set_is_never_room_whether_active_or_mapped(void **state UNUSED)
{
	shared->active_file_bytes = 360 * MIB;
	shared->inactive_file_bytes = 150 * MIB;
	assert_int_equal(room_mib_after(100), 0);
	shared->active_file_bytes = 0;
	shared->inactive_file_bytes = 510 * MIB;
	shared->busy_file_bytes = 360 * MIB;
	assert_int_equal(room_mib_after(100), 0);
	assert_int_equal(room_mib_after(6000), 75);
}

static void each_sign_of_pressure_withdraws_the_cache_for_a_while(void **state UNUSED)
{
	shared->inactive_file_bytes = 400 * MIB;
	shared->active_file_bytes = 100 * MIB;
	assert_int_equal(room_mib_after(100), 150);
	shared->refaults += 256;
	assert_int_equal(room_mib_after(100), 0);
	assert_int_equal(room_mib_after(6000), 150);
	shared->swap_bytes += MIB;
	assert_int_equal(room_mib_after(100), 0);
	assert_int_equal(room_mib_after(6000), 150);
	shared->active_file_bytes -= 2 * MIB;
	assert_int_equal(room_mib_after(100), 0);
}

static void the_readers_own_refaults_are_pressure_only_under_its_own_limit(void **state UNUSED)
{
	shared->inactive_file_bytes = 500 * MIB;
	assert_int_equal(room_mib_after(100), 250);
	shared->refaults = present.own_refaults = 10000;
	assert_int_equal(room_mib_after(100), 250);
	present.cgroup_id = shared->id;
	assert_int_equal(room_mib_after(100), 250);
	shared->refaults = present.own_refaults = 20000;
	assert_int_equal(room_mib_after(100), 0);
}

static void slow_refaults_add_up_over_frequent_readings(void **state UNUSED)
{
	shared->inactive_file_bytes = 500 * MIB;
	assert_int_equal(room_mib_after(50), 250);
	for (int i = 0; i < 5; i++) {
		shared->refaults += 25;
		room_mib_after(50);
	}
	assert_int_equal(room_mib_after(50), 0);
}

static void little_of_a_multigenerational_lru_counts_as_idle(void **state UNUSED)
{
	present.multigen_lru = true;
	shared->inactive_file_bytes = 480 * MIB;
	assert_int_equal(room_mib_after(100), 30);
	shared->refaults = present.own_refaults = 10000;
	assert_int_equal(room_mib_after(100), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_tightest_level_decides_and_keeps_a_reserve),
		TEST(what_is_ordered_counts_before_the_kernel_shows_it),
		TEST(idle_cache_may_be_replaced_but_not_by_way_of_prefetched_pages),
		TEST(a_hot_set_is_never_room_whether_active_or_mapped),
		TEST(slow_refaults_add_up_over_frequent_readings),
		TEST(little_of_a_multigenerational_lru_counts_as_idle),
		TEST(each_sign_of_pressure_withdraws_the_cache_for_a_while),
		TEST(the_readers_own_refaults_are_pressure_only_under_its_own_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
