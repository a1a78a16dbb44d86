/* SPDX-License-Identifier: GPL-2.0-only */
/* What a cgroup's path says about the pod and the container that the cgroup belongs to. */
#pragma once

#include "util/base.h"

#define POD_UID_CHARS 36
#define CONTAINER_ID_CHARS 64

struct container_ids {
	/*
	 * Without its dashes, since the systemd cgroup driver rewrites them. Empty outside a pod.
	 */
	char pod_uid[POD_UID_CHARS + 1];
	char container_id[CONTAINER_ID_CHARS + 1]; /* empty for a pod's own cgroup */
	bool podman;
	uint32_t owner; /* the user who runs a rootless container; otherwise 0 */
};

/*
 * Fills @ids from the path of a v2 cgroup, and returns whether it belongs to a pod or a container.
 * The outermost pod and container count, since a container can name the cgroups below its own.
 */
bool container_path_parse(const char *path, struct container_ids *ids);

/*
 * Copies the first @length bytes of @text to @uid in the form of container_ids.pod_uid. Returns
 * false, and leaves @uid alone, if they are not a pod's UID.
 */
bool container_path_read_uid(const char *text, size_t length, char uid[POD_UID_CHARS + 1]);
