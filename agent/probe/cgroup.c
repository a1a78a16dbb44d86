/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/cgroup.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "util/file.h"
#include "util/text.h"

/* The kernel's FILEID_KERNFS: a handle that is the cgroup's identifier. */
#define KERNFS_HANDLE 0xfe
#define USUAL_PLACE "/sys/fs/cgroup"

/*
 * Container networks mount the hierarchy again under /run, and the table's order is no guide. In
 * the service's sandbox, only the usual place is writable.
 */
int cgroup_mount_point(const char *controller, char out[PATH_MAX])
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	bool found = false, usual = false;
	const struct mntent *mount;

	if (!mounts)
		return -ENOMEDIUM;
	while (!usual && (mount = getmntent(mounts))) {
		if (strcmp(mount->mnt_type, controller ? "cgroup" : "cgroup2") != 0 ||
		    (controller && !hasmntopt(mount, controller)))
			continue;
		usual = !strncmp(mount->mnt_dir, USUAL_PLACE, strlen(USUAL_PLACE));
		if (usual || !found)
			text_copy(out, PATH_MAX, mount->mnt_dir);
		found = true;
	}
	endmntent(mounts);
	return found ? 0 : -ENOMEDIUM;
}

int cgroup_id_of(const char *path, uint64_t *id)
{
	char root[PATH_MAX], whole[2 * PATH_MAX];
	int err = cgroup_mount_point(NULL, root);
	size_t length;
	struct statfs fs;
	struct stat st;

	if (err)
		return err;
	length = strlen(root);
	if (!strncmp(path, root, length) && (!path[length] || path[length] == '/'))
		path += length;
	snprintf(whole, sizeof(whole), "%s/%s", root, path);
	if (stat(whole, &st) || statfs(whole, &fs))
		return -errno;
	if (!S_ISDIR(st.st_mode) || fs.f_type != CGROUP2_SUPER_MAGIC)
		return -ENOTDIR;
	*id = st.st_ino;
	return 0;
}

int cgroup_open_root(void)
{
	char root[PATH_MAX];
	int err = cgroup_mount_point(NULL, root), fd;

	if (err)
		return err;
	fd = open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

static int descriptor_path(int fd, char out[PATH_MAX])
{
	char link[32];
	ssize_t length;

	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
	length = readlink(link, out, PATH_MAX - 1);
	if (length < 0)
		return -errno;
	out[length] = '\0';
	return 0;
}

int cgroup_path_of(int root_fd, uint64_t id, char out[PATH_MAX])
{
	union {
		struct file_handle handle;
		char space[sizeof(struct file_handle) + sizeof(id)];
	} name = { .handle = { .handle_bytes = sizeof(id), .handle_type = KERNFS_HANDLE } };
	char root[PATH_MAX] = "", whole[PATH_MAX] = "";
	int fd, err;

	memcpy(name.space + offsetof(struct file_handle, f_handle), &id, sizeof(id));
	fd = open_by_handle_at(root_fd, &name.handle, O_PATH | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	err = descriptor_path(root_fd, root) ?: descriptor_path(fd, whole);
	close(fd);
	if (err || strncmp(whole, root, strlen(root)) != 0)
		return err ?: -EXDEV;
	text_copy(out, PATH_MAX, whole[strlen(root)] ? whole + strlen(root) : "/");
	return 0;
}

static bool lists(char *controllers, const char *controller)
{
	const char *name;

	while ((name = strsep(&controllers, ",")))
		if (!strcmp(name, controller ?: ""))
			return true;
	return false;
}

int cgroup_of_process(uint32_t pid, const char *controller, char out[PATH_MAX])
{
	char text[4 * PATH_MAX], *rest = text, *line;
	int err = file_read_text(text, sizeof(text), "/proc/%u/cgroup", pid);

	while (!err && (line = strsep(&rest, "\n"))) {
		char *controllers;

		strsep(&line, ":");
		controllers = strsep(&line, ":");
		if (line && lists(controllers, controller)) {
			text_copy(out, PATH_MAX, line);
			return 0;
		}
	}
	return err ?: -ENOMEDIUM;
}

uint64_t cgroup_memory_limit(uint32_t pid)
{
	static const char *const files[] = { "memory.limit_in_bytes", "memory.max", "memory.high" };
	char root[PATH_MAX], path[PATH_MAX], *last;
	const char *controller = cgroup_of_process(pid, "memory", path) ? NULL : "memory";
	uint64_t limit = UINT64_MAX, bytes;

	if (cgroup_of_process(pid, controller, path) || cgroup_mount_point(controller, root))
		return limit;
	for (; (last = strrchr(path, '/')); *last = '\0')
		for (size_t i = !controller; i < (controller ? 1 : ARRAY_SIZE(files)); i++)
			if (!file_read_u64(&bytes, "%s%s/%s", root, path, files[i]))
				limit = MIN(limit, bytes);
	return limit;
}
