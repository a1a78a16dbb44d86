/* SPDX-License-Identifier: GPL-2.0-only */
/* The files of the kubelet, Docker and Podman that name pods and containers. */
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe/kubelet_logs.h"
#include "probe/runtime_state.h"
#include "seeded.h"
#include "util/container_names.h"

#define SHORT_ID "4f1c9a7e4f1c9a7e"
#define ID SHORT_ID SHORT_ID SHORT_ID SHORT_ID
#define OTHER "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define PODMAN_LIST \
	"[{\"id\":\"" OTHER "\",\"names\":[\"other\"]},{\"id\":\"" ID "\",\"names\":[\"db\"]}]"
#define NOBODY 65534

static char root[64];

static int set_up(void **state UNUSED)
{
	snprintf(root, sizeof(root), "/tmp/pagepilot-unit.XXXXXX");
	umask(022);
	return !mkdtemp(root) || chmod(root, 0755) || chdir(root);
}

static int remove_entry(const char *path, const struct stat *st UNUSED, int type UNUSED,
			struct FTW *walk UNUSED)
{
	return remove(path);
}

static int tear_down(void **state UNUSED)
{
	return chdir("/") || nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

/* Writes a file below the root, and makes its directories. */
static void put(const char *path, const char *text)
{
	char directory[PATH_MAX];
	FILE *file;

	for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
		snprintf(directory, sizeof(directory), "%.*s", (int)(slash - path), path);
		assert_true(!mkdir(directory, 0755) || errno == EEXIST);
	}
	file = fopen(path, "we");
	assert_non_null(file);
	fputs(text, file);
	fclose(file);
}

static void assert_kubelet(struct kubelet_logs *logs, struct container_ids ids, uint64_t asked_ns,
			   const char *label)
{
	struct container_names names = { 0 };

	assert_int_equal(kubelet_logs_find(logs, &ids, asked_ns, &names), 0);
	assert_string_equal(container_label(&names), label);
}

static void assert_runtime(bool podman, uint32_t owner, const char *name)
{
	struct container_names names = { 0 };

	runtime_state_find(root, &(struct container_ids){ "", ID, podman, owner }, &names);
	assert_string_equal(names.container, name);
}

static void the_kubelets_logs_are_read_again_only_for_a_newer_question(void **state UNUSED)
{
	const struct container_ids ids = { .pod_uid = "0a1b", .container_id = ID };
	struct kubelet_logs logs = { .host_root = root };
	uint64_t asked_ns = monotonic_ns();

	assert_int_equal(kubelet_logs_find(&logs, &ids, 1, &(struct container_names){ 0 }),
			 -ENOENT);
	put("var/log/pods/shop_web-0_0a-1b/x", "");
	put("var/log/pods/0a1b/x", "");
	put("var/log/containers/x_-" ID ".log", "");
	assert_kubelet(&logs, ids, monotonic_ns(), "shop/web-0");
	put("var/log/containers/web-0_shop_side-car-" SHORT_ID ".log", "");
	put("var/log/containers/vault-0_secrets_vault-" OTHER ".log", "");
	assert_kubelet(&logs, ids, asked_ns, "shop/web-0");
	assert_kubelet(&logs, ids, monotonic_ns(), "shop/web-0/side-car");
	assert_kubelet(&logs, (struct container_ids){ "0a1b", OTHER, false, 0 }, 1, "shop/web-0");
	assert_kubelet(&logs, (struct container_ids){ .container_id = OTHER }, 1,
		       "secrets/vault-0/vault");
	kubelet_logs_release(&logs);
}

static void docker_and_podman_are_followed_to_another_directory(void **state UNUSED)
{
	put("var/lib/containers/storage/overlay-containers/volatile-containers.json", PODMAN_LIST);
	assert_runtime(true, 0, "db");
	assert_runtime(false, 0, "");
	put("etc/containers/storage.conf",
	    "[storage]\n# graphroot = \"/no\"\ngraphroot = \"/srv\"\n");
	assert_runtime(true, 0, "");
	put("srv/btrfs-containers/containers.json", PODMAN_LIST);
	assert_runtime(true, 0, "db");
	put("etc/docker/daemon.json", "{\"data-root\": \"/srv\"}");
	put("srv/containers/" ID "/config.v2.json", "{\"Name\": \"/cache\"}");
	assert_runtime(false, 0, "cache");
}

static void malformed_files_give_no_name(void **state UNUSED)
{
	static const char *const texts[] = { "",
					     "[",
					     "7",
					     "{\"Name\": 7}",
					     "[null, 7, []]",
					     ("[{\"id\": \"" ID "\", \"names\": \"db\"}]"),
					     ("[{\"id\": \"" ID "\", \"names\": []}]") };

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		put("var/lib/containers/storage/vfs-containers/containers.json", texts[i]);
		put("var/lib/docker/containers/" ID "/config.v2.json", texts[i]);
		assert_runtime(true, 0, "");
		assert_runtime(false, 0, "");
	}
}

static void a_rootless_container_is_looked_up_with_its_owners_rights(void **state UNUSED)
{
	const char *list =
		"home/a/.local/share/containers/storage/overlay-containers/containers.json";

	if (geteuid())
		skip();
	put("etc/passwd", "root:x:0:0::/root:/bin/sh\na:x:65534:65534::/home/a:/bin/sh\n");
	put(list, PODMAN_LIST);
	assert_runtime(true, NOBODY, "db");
	assert_int_equal(chmod(list, 0600), 0);
	assert_runtime(true, NOBODY, "");
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(the_kubelets_logs_are_read_again_only_for_a_newer_question),
		TEST(docker_and_podman_are_followed_to_another_directory),
		TEST(malformed_files_give_no_name),
		TEST(a_rootless_container_is_looked_up_with_its_owners_rights),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
