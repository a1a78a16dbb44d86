/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/container_path.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"

#define HEX_DIGITS "0123456789abcdef"
#define USER_SLICE "/user.slice/user-"

bool container_path_read_uid(const char *text, size_t length, char uid[POD_UID_CHARS + 1])
{
	if (!length || length > POD_UID_CHARS || strspn(text, HEX_DIGITS "-_") < length)
		return false;
	for (size_t i = 0; i < length; i++)
		if (text[i] != '-' && text[i] != '_')
			*uid++ = text[i];
	*uid = '\0';
	return true;
}

/*
 * The kubelet calls a pod's cgroup "podUID" with the cgroupfs driver, and
 * "kubepods-QOS-podUID.slice" with the systemd driver. A guaranteed pod has no "-QOS".
 */
static bool read_pod(const char *name, struct container_ids *ids)
{
	const char *uid = strncmp(name, "pod", strlen("pod")) ? strstr(name, "-pod") : name;

	if (!uid)
		return false;
	uid = strstr(uid, "pod") + strlen("pod");
	return container_path_read_uid(uid, strcspn(uid, "."), ids->pod_uid);
}

/*
 * Runtimes call a container's cgroup "ID", "PREFIX-ID" or "PREFIX-ID.scope". If only the kubelet
 * uses the systemd driver, the name is "POD.slice:PREFIX:ID". The cgroup of conmon, which writes a
 * container's log, has the same form and counts as part of that container.
 */
static bool read_container(const char *name, struct container_ids *ids)
{
	const char *suffix = strrchr(name, '.'), *id;
	size_t length =
		suffix && !strcmp(suffix, ".scope") ? (size_t)(suffix - name) : strlen(name);

	if (length < CONTAINER_ID_CHARS)
		return false;
	id = name + length - CONTAINER_ID_CHARS;
	if (strspn(id, HEX_DIGITS) != CONTAINER_ID_CHARS || (id > name && !strchr("-:", id[-1])))
		return false;
	text_copy(ids->container_id, sizeof(ids->container_id), id);
	ids->podman = strstr(name, "libpod");
	return true;
}

bool container_path_parse(const char *path, struct container_ids *ids)
{
	char copy[PATH_MAX], *rest = copy;
	const char *name, *parent = "";
	bool in_kubepods = false;

	*ids = (struct container_ids){ 0 };
	if (!strncmp(path, USER_SLICE, strlen(USER_SLICE)))
		ids->owner = (uint32_t)strtoul(path + strlen(USER_SLICE), NULL, 10);
	text_copy(copy, sizeof(copy), path);
	for (; (name = strsep(&rest, "/")); parent = name) {
		/* A user names the cgroups in their own slice, and must not pass for a pod. */
		in_kubepods |= !ids->owner && strstr(name, "kubepods");
		if (in_kubepods && !ids->pod_uid[0])
			read_pod(name, ids);
		/* This is the ID of a Podman pod, whose containers lie below it. */
		if (!strcmp(parent, "libpod_parent") && strlen(name) == CONTAINER_ID_CHARS)
			continue;
		if (read_container(name, ids))
			return true;
	}
	return ids->pod_uid[0];
}
