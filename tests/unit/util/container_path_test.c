/* SPDX-License-Identifier: GPL-2.0-only */
/* The cgroups of each runtime, under each cgroup driver. */
#include "util/container_path.h"

#include "seeded.h"

#define ID "4f1c9a7e4f1c9a7e4f1c9a7e4f1c9a7e4f1c9a7e4f1c9a7e4f1c9a7e4f1c9a7e"
#define OTHER "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define UID "6b1f0c2a11d24e0b9c3fa1b2c3d4e5f6"
#define POD "pod6b1f0c2a-11d2-4e0b-9c3f-a1b2c3d4e5f6"
#define SLICE "pod6b1f0c2a_11d2_4e0b_9c3f_a1b2c3d4e5f6.slice"
#define BURSTABLE "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-" SLICE
#define USER "/user.slice/user-1000.slice/user@1000.service/user.slice"

static void each_layout_gives_its_pod_and_container(void **state UNUSED)
{
	static const struct {
		const char *path;
		struct container_ids ids;
	} cases[] = {
		{ BURSTABLE, { .pod_uid = UID } },
		{ BURSTABLE "/cri-containerd-" ID ".scope", { UID, ID, false, 0 } },
		{ BURSTABLE "/crio-" ID ".scope/container", { UID, ID, false, 0 } },
		{ BURSTABLE "/crio-conmon-" ID ".scope", { UID, ID, false, 0 } },
		{ BURSTABLE "/docker-" ID ".scope", { UID, ID, false, 0 } },
		{ "/kubepods.slice/kubepods-" SLICE "/crio-" ID, { UID, ID, false, 0 } },
		{ "/kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-besteffort.slice/kubelet-kubepods-besteffort-" SLICE,
		  { .pod_uid = UID } },
		{ "/system.slice/containerd.service/kubepods-burstable-" SLICE
		  ":cri-containerd:" ID,
		  { UID, ID, false, 0 } },
		{ "/kubepods/" POD "/" ID, { UID, ID, false, 0 } },
		{ "/kubepods/besteffort/" POD "/crio-" ID, { UID, ID, false, 0 } },
		{ "/kubepods/burstable/pod" UID "/" ID, { UID, ID, false, 0 } },
		{ "/kubepods/" POD "/" ID "/kubepods/pod0123/" OTHER, { UID, ID, false, 0 } },
		{ "/docker/" ID "/kubepods/" POD "/" OTHER, { .container_id = ID } },
		{ "/system.slice/docker-" ID ".scope/init.scope", { .container_id = ID } },
		{ "/machine.slice/libpod-" ID ".scope/container", { "", ID, true, 0 } },
		{ "/machine.slice/libpod-conmon-" ID ".scope", { "", ID, true, 0 } },
		{ "/machine.slice/machine-libpod_pod_" OTHER ".slice/libpod-" ID ".scope",
		  { "", ID, true, 0 } },
		{ "/libpod_parent/" OTHER "/libpod-" ID, { "", ID, true, 0 } },
		{ "/system.slice/web.service/libpod-payload-" ID, { "", ID, true, 0 } },
		{ USER "/libpod-" ID ".scope", { "", ID, true, 1000 } },
		{ USER "/kubepods/" POD "/" ID, { "", ID, false, 1000 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct container_ids ids;

		assert_true(container_path_parse(cases[i].path, &ids));
		assert_string_equal(ids.pod_uid, cases[i].ids.pod_uid);
		assert_string_equal(ids.container_id, cases[i].ids.container_id);
		assert_int_equal(ids.podman, cases[i].ids.podman);
		assert_int_equal(ids.owner, cases[i].ids.owner);
	}
}

static void other_cgroups_are_no_containers(void **state UNUSED)
{
	static const char *const paths[] = {
		"",
		"/",
		"(removed)",
		"/kubepods.slice/kubepods-burstable.slice",
		"/kubepods/pod",
		"/kubepods/podman",
		("/system.slice/" POD),
		("/system.slice/run-docker-" ID ".mount"),
		("/system.slice/" ID ".service"),
		("/docker/0" ID),
		"/libpod_parent/conmon",
	};
	struct container_ids ids;

	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		assert_false(container_path_parse(paths[i], &ids));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_layout_gives_its_pod_and_container),
		cmocka_unit_test(other_cgroups_are_no_containers),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
