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
#include "util/path.h"
#include "util/text.h"

/* The kernel's FILEID_KERNFS: a handle that is the cgroup's identifier. */
#define KERNFS_HANDLE 0xfe
/* A cgroup's identifier is its inode number, and each hierarchy numbers its root first. */
#define ROOT_CGROUP_ID 1
#define STANDARD_MOUNT "/sys/fs/cgroup"

/*
 * The mount tables to search, in order: this process's, then the host's. The host's is read through
 * kthreadd (pid 2), which never leaves the host's mount namespace, or else through init, for
 * systems where kernel threads cannot see the root file system.
 */
static const struct mount_view {
	const char *table;
	const char *prefix; /* leads to the table's root directory */
} views[] = {
	{ "/proc/self/mounts", "" },
	{ "/proc/2/mounts", "/proc/2/root" },
	{ "/proc/1/mounts", "/proc/1/root" },
};

/*
 * A mount that is made in a cgroup namespace shows only that namespace's subtree, and it may cover
 * an earlier mount that the table still lists. So this looks at what the path leads to now.
 */
static bool is_hierarchy_root(const char *path, const char *controller)
{
	struct statfs fs;
	struct stat st;

	return !statfs(path, &fs) &&
	       fs.f_type == (controller ? CGROUP_SUPER_MAGIC : CGROUP2_SUPER_MAGIC) &&
	       !stat(path, &st) && st.st_ino == ROOT_CGROUP_ID;
}

/*
 * Prefers /sys/fs/cgroup: container network plugins mount the hierarchy again under /run, in any
 * order, and in the service's sandbox only the standard mount is writable.
 */
static int search_view(const struct mount_view *view, const char *controller, char out[PATH_MAX])
{
	FILE *mounts = setmntent(view->table, "re");
	const struct mntent *mount;
	int err = -ENOMEDIUM;
	char path[PATH_MAX];
	bool usual = false;

	if (!mounts)
		return err;
	while (!usual && (mount = getmntent(mounts))) {
		if (strcmp(mount->mnt_type, controller ? "cgroup" : "cgroup2") != 0 ||
		    (controller && !hasmntopt(mount, controller)))
			continue;
		snprintf(path, sizeof(path), "%s%s", view->prefix, mount->mnt_dir);
		if (!is_hierarchy_root(path, controller)) {
			err = err ? -EXDEV : 0;
			continue;
		}
		usual = !strncmp(mount->mnt_dir, STANDARD_MOUNT, strlen(STANDARD_MOUNT));
		if (usual || err)
			text_copy(out, PATH_MAX, path);
		err = 0;
	}
	endmntent(mounts);
	return err;
}

/* A controller that is on the v2 hierarchy has no v1 mount in any table. */
static bool is_on_v1(const char *controller)
{
	char path[PATH_MAX];

	return cgroup_of_process((uint32_t)getpid(), controller, path) != -ENOMEDIUM;
}

int cgroup_mount_point(const char *controller, char out[PATH_MAX])
{
	int err = search_view(&views[0], controller, out);

	if (err && controller && !is_on_v1(controller))
		return -ENOMEDIUM;
	for (size_t i = 1; err && i < ARRAY_SIZE(views); i++) {
		int host_err = search_view(&views[i], controller, out);

		if (host_err != -ENOMEDIUM)
			err = host_err;
	}
	return err;
}

/* Strips the mount point from @path. That may be this process's mount point or the host's. */
static const char *below_mount_point(const char *path, const char *root)
{
	for (size_t i = 0; i < ARRAY_SIZE(views); i++) {
		size_t skipped = strlen(views[i].prefix), length = minus(strlen(root), skipped);

		if (!strncmp(root, views[i].prefix, skipped) &&
		    path_is_within(path, root + skipped, length))
			return path + length;
	}
	return path;
}

int cgroup_id_of(const char *path, uint64_t *id)
{
	char root[PATH_MAX], whole[2 * PATH_MAX];
	int err = cgroup_mount_point(NULL, root);
	struct statfs fs;
	struct stat st;

	if (err)
		return err;
	snprintf(whole, sizeof(whole), "%s/%s", root, below_mount_point(path, root));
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
