/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/persistence.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define POD "/var/lib/kubelet/pods/1f/volumes/kubernetes.io~empty-dir"
/* The mount under test has this id in the agent's table. */
#define OWN_ID 900

static const char host_table[] =
	"20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
	"21 20 0:24 / /run rw shared:2 - tmpfs tmpfs rw\n"
	"a line that is cut short\n"
	"22 21 0:50 / /run/containerd/task/1/rootfs rw - overlay overlay rw\n"
	"23 20 0:60 / " POD "/state rw - tmpfs tmpfs rw\n";

static enum persistence classify(const char *own_table, const char *hosts)
{
	FILE *own = fmemopen((void *)own_table, strlen(own_table), "r");
	FILE *host = fmemopen((void *)hosts, strlen(hosts), "r");
	enum persistence result = persistence_of_mount(OWN_ID, own, host);

	fclose(own);
	fclose(host);
	return result;
}

#define assert_mount(line, expected) \
	assert_int_equal(classify("900 1 " line " source rw\n", host_table), expected)

static void the_hosts_directories_persist(void **state UNUSED)
{
	static const char same[] = "900 1 0:9 / / rw - overlay overlay rw\n";

	assert_mount("0:24 /pagepilot /run/pagepilot rw master:2 - tmpfs", PERSISTS);
	assert_mount("8:1 / / ro - ext4", PERSISTS);
	assert_mount("8:1 /var/lib/pagepilot /var/lib/pagepilot rw - ext4", PERSISTS);
	assert_mount("8:16 / /state rw - xfs", PERSISTS);
	assert_int_equal(classify(same, same), PERSISTS);
}

static void a_containers_root_and_its_own_tmpfs_do_not(void **state UNUSED)
{
	assert_mount("0:50 / / rw - overlay", ENDS_WITH_CONTAINER);
	assert_mount("8:1 /var/lib/containers/storage/vfs/dir/1 / rw - ext4", ENDS_WITH_CONTAINER);
	assert_mount("0:70 / /run rw - tmpfs", ENDS_WITH_CONTAINER);
}

static void an_empty_dir_ends_with_the_pod(void **state UNUSED)
{
	assert_mount("8:1 " POD "/state /run/pagepilot rw - ext4", ENDS_WITH_POD);
	assert_mount("0:60 / /run rw - tmpfs", ENDS_WITH_POD);
}

static void a_mount_that_is_not_listed_gives_no_warning(void **state UNUSED)
{
	assert_int_equal(classify("901 1 0:70 / /run rw - tmpfs tmpfs rw\n", host_table), PERSISTS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_hosts_directories_persist),
		cmocka_unit_test(a_containers_root_and_its_own_tmpfs_do_not),
		cmocka_unit_test(an_empty_dir_ends_with_the_pod),
		cmocka_unit_test(a_mount_that_is_not_listed_gives_no_warning),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
