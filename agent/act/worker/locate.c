/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/locate.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "track/host.h"
#include "util/path.h"
#include "util/text.h"

#define KERNEL_MINOR_BITS 20

/*
 * Returns an O_PATH descriptor for @name, or -1, and closes @folder. It follows no link, and sends
 * no request to another mount's server.
 */
static int step_down(const struct cached_mount *mount, int folder, const char *name)
{
	int fd = openat(folder, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	struct statx status;

	if (folder >= 0)
		close(folder);
	if (fd < 0 || (!statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_MNT_ID, &status) &&
		       status.stx_mnt_id == mount->mount_id))
		return fd;
	close(fd);
	return -1;
}

/*
 * The writer chose the path, so the lookup must follow no link and enter no other mount. openat2(2)
 * could enforce that, but the service's RestrictSUIDSGID= forbids that call, so the path is opened
 * one component at a time.
 */
static int open_beneath(const struct cached_mount *mount, const char *path)
{
	size_t length = strcmp(mount->root, "/") ? strlen(mount->root) : 0;
	char name[NAME_MAX + 1];
	int fd;

	if (!path_is_within(path, mount->root, length))
		return -1;
	fd = step_down(mount, AT_FDCWD, mount->mount_point);
	for (path += length; fd >= 0 && *path; path += length) {
		length = strcspn(++path, "/");
		text_copy(name, MIN(length + 1, sizeof(name)), path);
		fd = step_down(mount, fd, name);
	}
	return fd;
}

/* A line starts: id, parent, major:minor, root, mount point. */
static bool take_mount(struct cached_mount *mount, char *line, const char *device)
{
	char *fields[5];

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		fields[i] = strsep(&line, " ");
	if (!line || strcmp(fields[2], device) != 0)
		return false;
	mount->mount_id = strtoull(fields[0], NULL, 10);
	text_unescape_octal(fields[3]);
	text_unescape_octal(fields[4]);
	text_copy(mount->root, sizeof(mount->root), fields[3]);
	text_copy(mount->mount_point, sizeof(mount->mount_point), fields[4]);
	return true;
}

static int search_mounts(struct cached_mount *mount, const char *path)
{
	FILE *table = fopen("/proc/self/mountinfo", "re");
	char *line = NULL, device[24];
	size_t size = 0;
	int fd = -1;

	if (!table)
		return -1;
	snprintf(device, sizeof(device), "%u:%u", mount->device >> KERNEL_MINOR_BITS,
		 mount->device & ((1U << KERNEL_MINOR_BITS) - 1));
	while (fd < 0 && getline(&line, &size, table) > 0)
		if (take_mount(mount, line, device))
			fd = open_beneath(mount, path);
	free(line);
	fclose(table);
	return fd;
}

int locate_file(struct cached_mount *mount, const struct write_location *location)
{
	char *path;
	int fd = -1;

	if (!location->names_bytes)
		return -ENOENT;
	path = host_join_path(location->names, MIN(location->names_bytes, sizeof(location->names)),
			      false);
	if (!path)
		return -ENOMEM;
	if (mount->root[0] && mount->device == location->device)
		fd = open_beneath(mount, path);
	mount->device = location->device;
	if (fd < 0)
		fd = search_mounts(mount, path);
	free(path);
	return fd < 0 ? -ENOENT : fd;
}
