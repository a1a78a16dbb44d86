/* SPDX-License-Identifier: GPL-2.0-only */
/* From a path to its bdis, by the routes that inode_to_bdi() takes inside the kernel. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "probe/device.h"
#include "probe/disk.h"
#include "util/file.h"
#include "util/text.h"

/* The kernel stacks file systems at most two deep. */
#define OVERLAY_DEPTH_MAX 2
/* Where the links in /sys/class/bdi lead. */
#define BDI_FOLDERS "/sys/devices/virtual/bdi/"

struct found {
	char (*bdis)[EVENT_BDI_BYTES];
	int count;
	bool overflowed;
};

static int add_path(struct found *found, const char *path, int depth);

/* Adds the bdi, once, if it exists. */
static void add(struct found *found, const char *bdi)
{
	if (!device_exists(bdi))
		return;
	for (int i = 0; i < found->count; i++)
		if (!strcmp(found->bdis[i], bdi))
			return;
	if (found->count == DEVICE_BDIS_MAX)
		found->overflowed = true;
	else
		text_copy(found->bdis[found->count++], EVENT_BDI_BYTES, bdi);
}

static void add_disk(struct found *found, const char *folder)
{
	char bdi[EVENT_BDI_BYTES];

	if (!disk_bdi(bdi, folder))
		add(found, bdi);
}

/* Adds the bdi of the btrfs or fuseblk file system mounted from a block device, if any. */
static void add_mounted(struct found *found, const char *number)
{
	char name[EVENT_BDI_BYTES], bdi[EVENT_BDI_BYTES];
	glob_t members;

	snprintf(bdi, sizeof(bdi), "%s-fuseblk", number);
	add(found, bdi);
	if (disk_link_name(name, "/sys/dev/block", number))
		return;
	disk_list(&members, "/sys/fs/btrfs/*/devices/%s", name);
	for (size_t i = 0; i < members.gl_pathc; i++)
		if (!disk_link_name(bdi, dirname(members.gl_pathv[i]), "../bdi"))
			add(found, bdi);
	globfree(&members);
}

/* Adds the bdis of whatever is stacked on the device or its partitions, then its own. */
static void add_block_device(struct found *found, const char *number)
{
	static const char *const above[] = { "holders/*/dev", "*/partition" };
	char folder[64], upper[EVENT_BDI_BYTES];

	snprintf(folder, sizeof(folder), "/sys/dev/block/%s", number);
	add_mounted(found, number);
	for (size_t kind = 0; kind < ARRAY_SIZE(above); kind++) {
		glob_t files;

		disk_list(&files, "%s/%s", folder, above[kind]);
		for (size_t i = 0; i < files.gl_pathc; i++)
			if (!file_read_text(upper, sizeof(upper), "%s/dev",
					    dirname(files.gl_pathv[i])))
				add_block_device(found, upper);
		globfree(&files);
	}
	add_disk(found, folder);
}

/*
 * Opens a descriptor for the ioctl: a directory if possible, since opening a file breaks its lease.
 */
static int open_on_btrfs(const char *path, const struct statx *st)
{
	char *real = S_ISDIR(st->stx_mode) ? NULL : realpath(path, NULL);
	const char *folder = real ? dirname(real) : path;
	struct statx parent;
	int fd = -1;

	if (!statx(AT_FDCWD, folder, AT_STATX_DONT_SYNC, STATX_MNT_ID, &parent) &&
	    parent.stx_mnt_id == st->stx_mnt_id)
		fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	free(real);
	if (fd < 0 && S_ISREG(st->stx_mode))
		fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	return fd;
}

/* Each subvolume has a device number of its own, so only the file system's id leads to the bdi. */
static int add_btrfs(struct found *found, const char *path, const struct statx *st)
{
	struct btrfs_ioctl_fs_info_args info = { 0 };
	char folder[64] = "/sys/fs/btrfs/", bdi[EVENT_BDI_BYTES];
	int fd = open_on_btrfs(path, st), err;
	glob_t members;

	if (fd < 0)
		return -EACCES;
	err = ioctl(fd, BTRFS_IOC_FS_INFO, &info) ? -errno : 0;
	close(fd);
	if (err)
		return err;
	for (size_t i = 0, used = strlen(folder); i < sizeof(info.fsid); i++)
		used += (size_t)snprintf(folder + used, sizeof(folder) - used, "%s%02x",
					 i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", info.fsid[i]);
	if (!disk_link_name(bdi, folder, "bdi"))
		add(found, bdi);
	disk_list(&members, "%s/devices/*", folder);
	for (size_t i = 0; i < members.gl_pathc; i++)
		add_disk(found, members.gl_pathv[i]);
	globfree(&members);
	return 0;
}

/*
 * Adds the bdis of the overlay layers that one mount option names. Only lowerdir holds a list.
 * lowerdir+ and datadir+ do not use backslash escapes.
 */
static void add_layers(struct found *found, char *option, int depth)
{
	const char *key = strsep(&option, "=");
	bool list = !strcmp(key, "lowerdir"), escaped = list || !strcmp(key, "upperdir");

	if (!option || !(escaped || !strcmp(key, "lowerdir+") || !strcmp(key, "datadir+")))
		return;
	text_unescape_octal(option);
	for (bool more = true; more; option++) {
		char *layer = option, *out = option;

		for (; *option && !(list && *option == ':'); option++) {
			option += escaped && *option == '\\' && option[1];
			*out++ = *option;
		}
		more = *option;
		*out = '\0';
		/* Skip relative paths: nothing records the directory that they start from. */
		if (*layer == '/')
			add_path(found, layer, depth + 1);
	}
}

/* A path under /proc/PID/root is in that process's mount table, not in ours. */
static FILE *open_mount_table(const char *path)
{
	char table[64] = "/proc/self/mountinfo", pid[16];
	int end = 0;

	if (sscanf(path, "/proc/%15[0-9]/root%n", pid, &end) == 1 && end)
		snprintf(table, sizeof(table), "/proc/%s/mountinfo", pid);
	return fopen(table, "re");
}

static int add_overlay(struct found *found, const char *path, uint64_t mount_id, int depth)
{
	FILE *table = open_mount_table(path);
	char *line = NULL, *options = NULL;
	size_t size = 0;

	if (!table)
		return -errno;
	while (!options && getline(&line, &size, table) > 0)
		if (strtoull(line, NULL, 10) == mount_id)
			options = strrchr(line, ' ');
	fclose(table);
	while (options)
		add_layers(found, strsep(&options, " ,\n"), depth);
	free(line);
	return 0;
}

/*
 * SMB, Ceph and 9p give their bdis serial numbers that no path leads to, so the user must name such
 * a bdi by its sysfs folder.
 */
static int add_sysfs_folder(struct found *found, const char *path)
{
	char *real = realpath(path, NULL);

	if (!real)
		return -errno;
	if (!strncmp(real, BDI_FOLDERS, strlen(BDI_FOLDERS)))
		add(found, strtok(real + strlen(BDI_FOLDERS), "/"));
	free(real);
	return 0;
}

/* As statfs(2), which would mount an automount point. Returns 0 or -errno. */
static int file_system_of(const char *path, struct statfs *fs)
{
	int fd = open(path, O_PATH | O_CLOEXEC), err;

	if (fd < 0)
		return -errno;
	err = fstatfs(fd, fs) ? -errno : 0;
	close(fd);
	return err;
}

static int add_path(struct found *found, const char *path, int depth)
{
	char number[EVENT_BDI_BYTES], other[64];
	struct statfs fs = { 0 };
	struct statx st;
	int err;

	if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, STATX_TYPE | STATX_MNT_ID,
		  &st))
		return errno == ENOTDIR ? -ENOENT : -errno;
	if (S_ISBLK(st.stx_mode)) {
		snprintf(number, sizeof(number), "%u:%u", st.stx_rdev_major, st.stx_rdev_minor);
		add_block_device(found, number);
		return 0;
	}
	snprintf(number, sizeof(number), "%u:%u", st.stx_dev_major, st.stx_dev_minor);
	if (st.stx_dev_major) {
		add_mounted(found, number);
		snprintf(other, sizeof(other), "/sys/dev/block/%s", number);
		add_disk(found, other);
		return 0;
	}
	/* FUSE and NFS name their bdi after st_dev, so no statfs need go to the server. */
	if (device_exists(number)) {
		add(found, number);
		return 0;
	}
	err = file_system_of(path, &fs);
	if (err || fs.f_type == AUTOFS_SUPER_MAGIC)
		return err ?: -ENOENT;
	if (fs.f_type == SYSFS_MAGIC)
		return add_sysfs_folder(found, path);
	if (fs.f_type == BTRFS_SUPER_MAGIC)
		return add_btrfs(found, path, &st);
	if (fs.f_type == OVERLAYFS_SUPER_MAGIC && depth < OVERLAY_DEPTH_MAX)
		return add_overlay(found, path, st.stx_mnt_id, depth);
	return 0;
}

int device_resolve(const char *path, char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES])
{
	struct found found = { .bdis = bdis };
	int err = add_path(&found, path, 0);

	if (err)
		return err;
	if (found.overflowed)
		return -E2BIG;
	return found.count ? found.count : -ENODEV;
}
