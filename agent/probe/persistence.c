/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/persistence.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "util/text.h"

/* The kubelet keeps a pod's emptyDir volumes here, below the pod's own directory. */
#define EMPTY_DIR "/volumes/kubernetes.io~empty-dir/"

/* One line of a mount table. The fields point into @line, which the caller frees. */
struct mount {
	char *line;
	size_t line_bytes;
	uint64_t id;
	const char *device;
	const char *root; /* the directory of the file system that is mounted */
	const char *point;
	const char *type;
};

/* Reads the next well-formed line. Returns false at the end of the table. */
static bool read_mount(FILE *table, struct mount *mount)
{
	while (getline(&mount->line, &mount->line_bytes, table) > 0) {
		char *rest = mount->line, *fields[5];

		for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
			fields[i] = strsep(&rest, " ");
		rest = rest ? strstr(rest, " - ") : NULL;
		if (!rest || text_to_u64(fields[0], &mount->id))
			continue;
		rest += strlen(" - ");
		mount->device = fields[2];
		mount->root = fields[3];
		mount->point = fields[4];
		mount->type = strsep(&rest, " ");
		return true;
	}
	return false;
}

static bool is_in_memory(const struct mount *mount)
{
	return !strcmp(mount->type, "tmpfs") || !strcmp(mount->type, "ramfs");
}

static enum persistence classify(const struct mount *own, FILE *host)
{
	bool same_mount = false, on_host = false, is_host_root = false;
	bool empty_dir = strstr(own->root, EMPTY_DIR);
	struct mount other = { 0 };

	while (read_mount(host, &other)) {
		if (strcmp(other.device, own->device) != 0)
			continue;
		on_host = true;
		same_mount |= other.id == own->id;
		is_host_root |= !strcmp(other.point, "/") && !strcmp(other.root, own->root);
		/* An emptyDir in memory is a tmpfs of its own, so only the host's path shows it. */
		empty_dir |= is_in_memory(own) && !strcmp(other.root, "/") &&
			     strstr(other.point, EMPTY_DIR);
	}
	free(other.line);
	if (same_mount)
		return PERSISTS;
	if (empty_dir)
		return ENDS_WITH_POD;
	/* The host has a container's root file system mounted too, but removes it afterwards. */
	if (!strcmp(own->point, "/") && !is_host_root)
		return ENDS_WITH_CONTAINER;
	return !on_host && is_in_memory(own) ? ENDS_WITH_CONTAINER : PERSISTS;
}

enum persistence persistence_of_mount(uint64_t mount_id, FILE *own, FILE *host)
{
	enum persistence result = PERSISTS;
	struct mount mount = { 0 };

	while (read_mount(own, &mount))
		if (mount.id == mount_id)
			result = classify(&mount, host);
	free(mount.line);
	return result;
}

static int find_mount_id(const char *path, uint64_t *id)
{
	char copy[PATH_MAX];
	struct statx st;

	text_copy(copy, sizeof(copy), path);
	if (statx(AT_FDCWD, path, 0, STATX_MNT_ID, &st) &&
	    statx(AT_FDCWD, dirname(copy), 0, STATX_MNT_ID, &st))
		return -errno;
	*id = st.stx_mnt_id;
	return 0;
}

enum persistence persistence_of(const char *path)
{
	FILE *own = fopen("/proc/self/mountinfo", "re"), *host = fopen("/proc/1/mountinfo", "re");
	enum persistence result = PERSISTS;
	uint64_t id = 0;

	if (own && host && !find_mount_id(path, &id))
		result = persistence_of_mount(id, own, host);
	if (own)
		fclose(own);
	if (host)
		fclose(host);
	return result;
}
