/* SPDX-License-Identifier: GPL-2.0-only */
/* Which changes reach the log, and how `status` lists them. */
#include "decide/action_log.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sample_snapshot.h"
#include "util/log.h"
#include "view/status.h"

static struct action_log action_log;
static int log_fd, real_stderr;
static char logged[256 * KIB];

static int set_up(void **state UNUSED)
{
	log_fd = memfd_create("log", 0);
	real_stderr = dup(STDERR_FILENO);
	return dup2(log_fd, STDERR_FILENO) < 0;
}

static int tear_down(void **state UNUSED)
{
	action_log_release(&action_log);
	log_set_verbose(false);
	dup2(real_stderr, STDERR_FILENO);
	return close(real_stderr) || close(log_fd);
}

static size_t count_lines(const char *text)
{
	size_t lines = 0;

	for (; *text; text++)
		lines += *text == '\n';
	return lines;
}

/* Fills logged[] with everything that has been logged, and returns the number of lines. */
static size_t read_log(void)
{
	ssize_t length = pread(log_fd, logged, sizeof(logged) - 1, 0);

	logged[MAX(length, 0)] = '\0';
	return count_lines(logged);
}

static void change(const char *comm, int times, enum outcome outcome)
{
	const struct change made = { .setting = "window",
				     .target = "/a",
				     .original = "128 KiB",
				     .from = "8 MiB",
				     .to = "16 MiB",
				     .comm = comm };

	for (int i = 0; i < times; i++)
		action_log_outcome(&action_log, action_log_begin(&action_log, &made, "it waits"),
				   outcome, "number %d", i);
}

static void each_program_and_outcome_is_logged_once_and_repeats_are_counted(void **state UNUSED)
{
	change("db", 50, OUTCOME_KEPT);
	change("db", 3, OUTCOME_ROLLED_BACK);
	change("tar", 1, OUTCOME_KEPT);
	assert_int_equal(read_log(), 5);
	log_repeats_tick(&action_log.repeats, LOG_REPEATS_PERIOD_NS);
	assert_int_equal(read_log(), 6);
	assert_holds(
		logged,
		"window for db: repeats in the last 60 s: 52 changed, 49 kept, 2 rolled back;");
	change("db", 2, OUTCOME_KEPT);
	assert_int_equal(read_log(), 6);
	action_log_release(&action_log);
	assert_int_equal(read_log(), 7);
	assert_holds(logged, "2 changed, 2 kept; the latest: window of /a: 16 MiB kept: number 1");
}

static void every_failure_is_logged_and_verbose_logs_everything(void **state UNUSED)
{
	change("db", 20, OUTCOME_FAILED);
	assert_int_equal(read_log(), 1 + 20);
	log_set_verbose(true);
	change("db", 20, OUTCOME_KEPT);
	assert_int_equal(read_log(), 1 + 20 + 40);
}

static void a_storm_of_programs_shares_one_summary(void **state UNUSED)
{
	char comm[EVENT_COMM_BYTES];

	for (int i = 0; i < 1000; i++) {
		snprintf(comm, sizeof(comm), "job%d", i);
		change(comm, 1, OUTCOME_ENDED);
	}
	assert_int_equal(table_count(&action_log.repeats.groups), LOG_REPEATS_GROUPS_MAX + 1);
	log_repeats_tick(&action_log.repeats, LOG_REPEATS_PERIOD_NS);
	assert_int_equal(read_log(), 2 * (LOG_REPEATS_GROUPS_MAX + 1) + 1);
	assert_holds(logged, "967 changed, 967 ended");
	assert_int_equal(table_count(&action_log.repeats.groups), 1);
}

static void status_folds_like_changes_and_shows_them_from_the_original(void **state UNUSED)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	change("db", 100, OUTCOME_KEPT);
	change("db", 100, OUTCOME_ROLLED_BACK);
	assert_int_equal(action_log_snapshot(&action_log, snapshot), 0);
	assert_int_equal(snapshot->actions_count, 200);
	status_print(out, snapshot);
	fclose(out);
	assert_holds(text, "128 KiB -> 16 MiB, 0 s ago, and 99 more like it for db");
	assert_holds(
		text,
		"8 MiB -> 16 MiB, 0 s ago, and 99 more like it for db\n    outcome: rolled-back");
	assert_true(count_lines(text) < 20);
	free(text);
	snapshot_free(snapshot);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(each_program_and_outcome_is_logged_once_and_repeats_are_counted),
		TEST(every_failure_is_logged_and_verbose_logs_everything),
		TEST(a_storm_of_programs_shares_one_summary),
		TEST(status_folds_like_changes_and_shows_them_from_the_original),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
