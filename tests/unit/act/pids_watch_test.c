/* SPDX-License-Identifier: GPL-2.0-only */
/* Which workers may join a cgroup. Plain files stand in for the cgroups' task counts. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "act/pids_watch.h"
#include "seeded.h"
#include "util/base.h"

#define TREE_THREADS 12

struct fixture {
	char root[32];
	sd_event *loop;
	struct pids_watches watches;
	struct pids_client clients[8];
	size_t count;
};

/* Only "pod" has a limit. It leaves room for the first worker, and 30 tasks more. */
static const char *const cgroups[] = { "pod", "pod/a", "pod/b", "pod2" };
static const char *const files[][2] = { { "pod/pids.max", "232" }, { "pod/pids.current", "10" } };

static const char *path_of(const struct fixture *fixture, const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", fixture->root, name);
	return path;
}

static int set_up(void **state)
{
	struct fixture *fixture = *state = malloc(sizeof(*fixture));

	*fixture = (struct fixture){ .root = "/tmp/pagepilot-test.XXXXXX" };
	assert_non_null(mkdtemp(fixture->root));
	for (size_t i = 0; i < ARRAY_SIZE(cgroups); i++)
		assert_int_equal(mkdir(path_of(fixture, cgroups[i]), 0700), 0);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		FILE *file = fopen(path_of(fixture, files[i][0]), "we");

		assert_non_null(file);
		fputs(files[i][1], file);
		fclose(file);
	}
	return sd_event_new(&fixture->loop) < 0;
}

static int tear_down(void **state)
{
	struct fixture *fixture = *state;

	for (size_t i = 0; i < fixture->count; i++)
		pids_watch_remove(&fixture->clients[i]);
	sd_event_unref(fixture->loop);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		unlink(path_of(fixture, files[i][0]));
	for (size_t i = ARRAY_SIZE(cgroups); i--;)
		rmdir(path_of(fixture, cgroups[i]));
	rmdir(fixture->root);
	free(fixture);
	return 0;
}

static int join(struct fixture *fixture, const char *cgroup, unsigned int threads)
{
	struct cgroup_folder folder = { .root_length = strlen(fixture->root) };
	struct pids_client *client = &fixture->clients[fixture->count++];

	snprintf(folder.path, sizeof(folder.path), "%s", path_of(fixture, cgroup));
	client->threads = threads;
	return pids_watch_add(&fixture->watches, fixture->loop, &folder, client);
}

static void threads_that_are_yet_to_start_count_against_a_shared_limit(void **state)
{
	struct fixture *fixture = *state;

	assert_int_equal(join(fixture, "pod/a", TREE_THREADS), 0);
	assert_int_equal(join(fixture, "pod/b", TREE_THREADS), 0);
	assert_int_equal(join(fixture, "pod/a", TREE_THREADS), 0);
	assert_int_equal(join(fixture, "pod/b", 0), -EDQUOT);
	pids_watch_remove(&fixture->clients[0]);
	assert_int_equal(join(fixture, "pod/b", 0), 0);
}

static void threads_under_another_limit_do_not_count(void **state)
{
	struct fixture *fixture = *state;

	assert_int_equal(join(fixture, "pod2", 100), 0);
	assert_int_equal(join(fixture, "pod/a", TREE_THREADS), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(threads_that_are_yet_to_start_count_against_a_shared_limit),
		TEST(threads_under_another_limit_do_not_count),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
