/* SPDX-License-Identifier: GPL-2.0-only */
/* A full journal, and too many workers. Settings of the machine are only read. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "act/knob.h"
#include "act/retune.h"
#include "decide/context.h"
#include "seeded.h"
#include "util/text.h"

#define ROLE_WORKERS_MAX 128

struct fixture {
	char path[32];
	struct state_dir dir;
	struct journal journal;
};

static int set_up(void **state)
{
	struct fixture *fixture = *state = calloc(1, sizeof(*fixture));

	text_copy(fixture->path, sizeof(fixture->path), "/tmp/pagepilot-test.XXXXXX");
	assert_non_null(mkdtemp(fixture->path));
	fixture->dir = (struct state_dir){ .path = fixture->path,
					   .fd = open(fixture->path, O_RDONLY | O_CLOEXEC),
					   .lock_fd = -1 };
	journal_init(&fixture->journal, &fixture->dir, 0);
	return 0;
}

static int tear_down(void **state)
{
	struct fixture *fixture = *state;

	journal_remove(&fixture->journal);
	journal_release(&fixture->journal);
	close(fixture->dir.fd);
	rmdir(fixture->path);
	free(fixture);
	return 0;
}

/* With sysctls, which are never gone, or with devices that do not exist. */
static void fill_knobs(struct journal *journal, bool sysctls)
{
	char name[KNOB_NAME_BYTES];

	while (table_count(&journal->knobs) < JOURNAL_KNOBS_MAX) {
		snprintf(name, sizeof(name), "none-%zu", table_count(&journal->knobs));
		journal_add_knob(journal, sysctls ? NULL : name, name)->identity = 1;
	}
}

static void no_setting_is_claimed_beyond_the_journals_last(void **state)
{
	struct journal *journal = &((struct fixture *)*state)->journal;
	struct journal_knob *knob;

	fill_knobs(journal, true);
	assert_non_null(strstr(decide_strerror(knob_claim(journal, NULL, 0, "page-cluster", &knob)),
			       "undo journal"));
	assert_int_equal(table_count(&journal->knobs), JOURNAL_KNOBS_MAX);
}

static void settings_of_gone_devices_make_room(void **state)
{
	struct journal *journal = &((struct fixture *)*state)->journal;
	struct journal_knob *knob;

	assert_int_equal(knob_claim(journal, NULL, 0, "swappiness", &knob), 0);
	fill_knobs(journal, false);
	assert_int_equal(knob_claim(journal, NULL, 0, "page-cluster", &knob), 0);
	assert_non_null(journal_find_knob(journal, NULL, "swappiness"));
	assert_int_equal(table_count(&journal->knobs), 2);
}

/* Stands in for the device, since all that is asked of it is to be read. */
static struct journal_knob *add_stand_in(struct journal *journal)
{
	struct journal_knob *knob = journal_add_knob(journal, NULL, KNOB_READ_AHEAD);

	text_copy(knob->name, sizeof(knob->name), "stat_interval");
	assert_int_equal(knob_read(NULL, knob->name, &knob->original), 0);
	knob->value = knob->previous = knob->transient = knob->original;
	return knob;
}

static void no_file_is_retuned_beyond_the_journals_last_window(void **state)
{
	struct journal *journal = &((struct fixture *)*state)->journal;
	struct retune_batch batch = { .pages = 256, .count = 2 };
	const struct journal_knob *knob = add_stand_in(journal);

	for (uint64_t cookie = 1; cookie < JOURNAL_WINDOWS_MAX; cookie++)
		table_add(&journal->windows, cookie, sizeof(struct journal_window));
	for (uint32_t i = 0; i < batch.count; i++)
		batch.files[i] = (struct retune_file){ .cookie = JOURNAL_WINDOWS_MAX + i,
						       .from_pages = 32,
						       .original_pages = 32 };
	assert_int_equal(retune_prepare(journal, 0, &batch), DECIDE_JOURNAL_FULL);
	assert_int_equal(table_count(&journal->windows), JOURNAL_WINDOWS_MAX - 1);
	assert_int_equal(knob->transient, knob->value);
	batch.count = 1;
	assert_int_equal(retune_prepare(journal, 0, &batch), 0);
}

static void the_fullest_journal_can_be_read_back(void **state)
{
	struct journal *journal = &((struct fixture *)*state)->journal;

	fill_knobs(journal, false);
	for (uint64_t cookie = 0; cookie < JOURNAL_WINDOWS_MAX; cookie++)
		table_add(&journal->windows, cookie, sizeof(struct journal_window));
	assert_int_equal(journal_save(journal), 0);
	journal_release(journal);
	assert_int_equal(journal_load(journal), 1);
	assert_int_equal(table_count(&journal->knobs), JOURNAL_KNOBS_MAX);
	assert_int_equal(table_count(&journal->windows), JOURNAL_WINDOWS_MAX);
}

/* Without a loop nothing reaps a stopped worker, so each counts like one that hangs. */
static void hung_workers_block_only_their_own_kind_and_only_until_they_end(void **state)
{
	static const struct worker_role hanging = { .name = "hanging" },
					other = { .name = "other" };
	int fd = ((struct fixture *)*state)->dir.fd;
	struct workers workers = { .iterator_fd = fd, .lock_fd = fd };
	struct worker *worker;

	for (int i = 0; i < ROLE_WORKERS_MAX; i++) {
		assert_int_equal(worker_start(&workers, &hanging, NULL, NULL, &worker), 0);
		worker_stop(worker);
	}
	assert_int_equal(worker_start(&workers, &hanging, NULL, NULL, &worker), -EAGAIN);
	assert_int_equal(worker_start(&workers, &other, NULL, NULL, &worker), 0);
	worker_stop(worker);
	workers_release(&workers);
	assert_int_equal(worker_start(&workers, &hanging, NULL, NULL, &worker), 0);
	worker_stop(worker);
	workers_release(&workers);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		TEST(no_setting_is_claimed_beyond_the_journals_last),
		TEST(settings_of_gone_devices_make_room),
		TEST(no_file_is_retuned_beyond_the_journals_last_window),
		TEST(the_fullest_journal_can_be_read_back),
		TEST(hung_workers_block_only_their_own_kind_and_only_until_they_end),
	};

	/* A worker is this program again. */
	if (argc > 1 && !strcmp(argv[1], WORKER_OPTION))
		_exit(EXIT_SUCCESS);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
