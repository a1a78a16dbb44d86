/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/reader_view.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "act/worker/worker.h"
#include "probe/probe.h"
#include "util/path.h"
#include "util/text.h"

#define FILE_ACCESS_CAPABILITIES (CAP_TO_MASK(CAP_DAC_OVERRIDE) | CAP_TO_MASK(CAP_DAC_READ_SEARCH))

/* Missing from Debian 12's linux/magic.h. */
#define BCACHEFS_MAGIC 0xca451a4e
#define NTFS3_MAGIC 0x7366746e
#define ZFS_MAGIC 0x2fc12fc1

/*
 * Parses a Uid or Gid line of /proc/PID/status, and returns its fourth number: the file system ID.
 */
static unsigned int file_system_id(char *numbers)
{
	unsigned long id = 0;

	for (int i = 0; i < 4; i++)
		id = strtoul(numbers, &numbers, 10);
	return (unsigned int)id;
}

static int parse_groups(struct reader_view *view, char *numbers)
{
	char *end;

	free(view->groups);
	view->group_count = 0;
	view->groups = calloc(strlen(numbers) / 2 + 1, sizeof(*view->groups));
	if (!view->groups)
		return -ENOMEM;
	for (unsigned long id = strtoul(numbers, &end, 10); end != numbers;
	     id = strtoul(numbers = end, &end, 10))
		view->groups[view->group_count++] = (gid_t)id;
	return 0;
}

static int read_credentials(int task, struct reader_view *view)
{
	int fd = openat(task, "status", O_RDONLY | O_CLOEXEC), found = 0;
	FILE *status = fd < 0 ? NULL : fdopen(fd, "r");
	char *line = NULL;
	size_t size = 0;

	if (!status) {
		if (fd >= 0)
			close(fd);
		return -ESRCH;
	}
	/* The kernel escapes a newline in the process's name, so that cannot forge a line. */
	while (getline(&line, &size, status) > 0) {
		char *value = line;
		const char *key = strsep(&value, ":");

		if (!value)
			continue;
		if (!strcmp(key, "Uid"))
			view->uid = file_system_id(value);
		else if (!strcmp(key, "Gid"))
			view->gid = file_system_id(value);
		else if (!strcmp(key, "CapEff"))
			view->capabilities = strtoull(value, NULL, 16) & FILE_ACCESS_CAPABILITIES;
		else if (strcmp(key, "Groups") != 0 || parse_groups(view, value))
			continue;
		found++;
	}
	free(line);
	fclose(status);
	return found == 4 ? 0 : -ESRCH;
}

static bool shares_user_namespace(int task)
{
	struct stat theirs, own;

	if (stat("/proc/self/ns/user", &own))
		return errno == ENOENT; /* the kernel has no user namespaces */
	return !fstatat(task, "ns/user", &theirs, 0) && theirs.st_dev == own.st_dev &&
	       theirs.st_ino == own.st_ino;
}

static bool has_credentials(int task, const struct reader_view *view)
{
	struct reader_view now = { 0 };
	bool same = !read_credentials(task, &now) && now.uid == view->uid && now.gid == view->gid &&
		    now.capabilities == view->capabilities;

	free(now.groups);
	return same;
}

static int take_root(int task, struct reader_view *view)
{
	char name[16];
	ssize_t length;

	view->root = openat(task, "root", O_PATH | O_CLOEXEC);
	if (view->root < 0)
		return errno == ENOENT ? -ESRCH : -errno;
	snprintf(name, sizeof(name), "%d", view->root);
	length = readlinkat(view->own_descriptors, name, view->root_path, PATH_MAX - 1);
	if (length < 0)
		return -errno;
	view->root_path[length > 1 ? length : 0] = '\0';
	return 0;
}

int reader_view_open(struct reader_view *view, uint32_t pid, uint32_t thread)
{
	char path[48];
	int task, err;
	bool capable;

	*view = (struct reader_view){ .root = -1 };
	view->own_descriptors = open("/proc/self/fd", O_PATH | O_CLOEXEC);
	if (view->own_descriptors < 0)
		return -errno;
	/*
	 * Lookups through this descriptor fail once the thread is gone, even if its ID is reused.
	 */
	snprintf(path, sizeof(path), "/proc/%u/task/%u", pid, thread);
	task = open(path, O_PATH | O_CLOEXEC);
	if (task < 0)
		return errno == ENOENT ? -ESRCH : -errno;
	err = read_credentials(task, view) ?: take_root(task, view);
	/*
	 * Capabilities held in another user namespace apply to only some files, so the worker gets
	 * no capabilities from such a reader.
	 */
	capable = shares_user_namespace(task);
	if (!err && !has_credentials(task, view))
		err = -ESRCH;
	if (!capable)
		view->capabilities = 0;
	close(task);
	return err;
}

/* Makes those of @wanted that are permitted effective, and gives up all others. */
static int keep_capabilities(uint32_t wanted)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = { 0 };
	struct __user_cap_data_struct kept[_LINUX_CAPABILITY_U32S_3] = { 0 };

	if (syscall(SYS_capget, &header, held))
		return -errno;
	kept[0].effective = kept[0].permitted = held[0].permitted & wanted;
	return syscall(SYS_capset, &header, kept) ? -errno : 0;
}

int reader_view_assume(const struct reader_view *view)
{
	const uint32_t kept = view->capabilities | CAP_TO_MASK(CAP_FOWNER);
	const uid_t nobody = WORKER_NOBODY_ID;
	int err;

	close(WORKER_ITERATOR);
	close(WORKER_LOCK);
	if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) || setgroups(view->group_count, view->groups) ||
	    setresgid(nobody, nobody, nobody) || setresuid(nobody, nobody, nobody))
		return -errno;
	err = keep_capabilities(kept | CAP_TO_MASK(CAP_SETUID) | CAP_TO_MASK(CAP_SETGID));
	if (err)
		return err;
	setfsgid(view->gid);
	setfsuid(view->uid);
	/* Neither call reports failure. With an invalid ID, each returns the present one. */
	if ((gid_t)setfsgid((gid_t)-1) != view->gid || (uid_t)setfsuid((uid_t)-1) != view->uid)
		return -EPERM;
	err = keep_capabilities(kept);
	if (err)
		return err;
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_DUMPABLE, 0, 0, 0, 0))
		return -errno;
	/* Changing the uid cleared the parent-death signal. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return 0;
}

/*
 * Without O_DIRECTORY this triggers no automount, and with AT_STATX_DONT_SYNC it asks no server.
 * openat2(2) could enforce more, but the service's RestrictSUIDSGID= forbids that call.
 */
static int look_up(int directory, const char *name, struct reader_entry *entry)
{
	const unsigned int fields =
		STATX_TYPE | STATX_INO | STATX_SIZE | STATX_MTIME | STATX_MNT_ID;
	struct statx status;
	int handle, err;

	if (!strcmp(name, "..") || strchr(name, '/'))
		return -EXDEV;
	handle = openat(directory, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	if (handle < 0)
		return -errno;
	if (statx(handle, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, fields, &status))
		err = -errno;
	else
		err = status.stx_attributes & STATX_ATTR_AUTOMOUNT ? -EXDEV : 0;
	if (err) {
		close(handle);
		return err;
	}
	*entry = (struct reader_entry){ .handle = handle,
					.mode = status.stx_mode,
					.mount_id = status.stx_mnt_id,
					.ino = status.stx_ino,
					.size_bytes = status.stx_size,
					.mtime_ns = (int64_t)((uint64_t)status.stx_mtime.tv_sec *
								      NS_PER_S +
							      status.stx_mtime.tv_nsec) };
	return 0;
}

/*
 * Only the listed file systems are allowed: a read on another may recall data or have side effects.
 */
static bool is_allowed(const struct reader_view *view, uint32_t magic)
{
	switch (magic) {
	case EXT4_SUPER_MAGIC:
	case XFS_SUPER_MAGIC:
	case BTRFS_SUPER_MAGIC:
	case F2FS_SUPER_MAGIC:
	case BCACHEFS_MAGIC:
	case ZFS_MAGIC:
	case OVERLAYFS_SUPER_MAGIC:
	case SQUASHFS_MAGIC:
	case EROFS_SUPER_MAGIC_V1:
	case MSDOS_SUPER_MAGIC:
	case EXFAT_SUPER_MAGIC:
	case NTFS3_MAGIC:
	case ISOFS_SUPER_MAGIC:
	case UDF_SUPER_MAGIC:
	case TMPFS_MAGIC:
	case RAMFS_MAGIC:
		return true;
	case FUSE_SUPER_MAGIC:
	case NFS_SUPER_MAGIC:
	case CEPH_SUPER_MAGIC:
	case SMB2_SUPER_MAGIC:
	case V9FS_MAGIC:
		return view->allow_remote;
	default:
		return false;
	}
}

static bool may_enter(const struct reader_view *view, int handle)
{
	struct statfs fs;

	return !fstatfs(handle, &fs) && is_allowed(view, (uint32_t)fs.f_type);
}

int reader_view_resolve(const struct reader_view *view, const char *path,
			struct reader_entry *entry)
{
	size_t length = strlen(view->root_path);
	struct reader_entry at = { .handle = -1 }, next = at;
	char name[NAME_MAX + 1];
	int err;

	if (!path_is_within(path, view->root_path, length))
		return -EXDEV;
	/*
	 * The root's file system is not checked: the reader chose it, and the path may lead on to a
	 * local mount.
	 */
	err = look_up(view->root, ".", &at);
	for (path += length; !err && *(path += strspn(path, "/")); path += length) {
		length = strcspn(path, "/");
		text_copy(name, MIN(length + 1, sizeof(name)), path);
		err = length > NAME_MAX ? -ENAMETOOLONG : look_up(at.handle, name, &next);
		if (err)
			break;
		if (next.mount_id != at.mount_id && !may_enter(view, next.handle))
			err = -EXDEV;
		close(at.handle);
		at = next;
	}
	if (!err && !may_enter(view, at.handle))
		err = -EXDEV;
	if (!err)
		*entry = at;
	else if (at.handle >= 0)
		close(at.handle);
	return err;
}

int reader_view_lookup(const struct reader_entry *directory, const char *name,
		       struct reader_entry *entry)
{
	struct reader_entry found = { .handle = -1 };
	int err = look_up(directory->handle, name, &found);

	if (err)
		return err;
	if (found.mount_id != directory->mount_id) {
		close(found.handle);
		return -EXDEV;
	}
	*entry = found;
	return 0;
}

static int inspect(const struct reader_entry *entry, struct inode_query *query)
{
	*query = (struct inode_query){ .fd = (uint32_t)entry->handle };
	return probe_run(WORKER_INSPECTOR, query, sizeof(*query));
}

bool reader_view_is_cached(const struct reader_entry *entry)
{
	struct inode_query query;

	return !inspect(entry, &query) &&
	       query.cached_pages * (uint64_t)getpagesize() >= entry->size_bytes;
}

bool reader_view_may_read(const struct reader_view *view, const struct reader_entry *entry)
{
	struct inode_query query;

	if (inspect(entry, &query))
		return false;
	if (query.layer_magic && view->layer_bdi[0] &&
	    strncmp(query.bdi, view->layer_bdi, sizeof(query.bdi)) != 0)
		return false;
	/* A layer that is itself an overlay hides which file system holds the data. */
	return !query.layer_magic || (query.layer_magic != OVERLAYFS_SUPER_MAGIC &&
				      is_allowed(view, (uint32_t)query.layer_magic));
}

bool reader_view_is_reading(int fd, uint64_t byte)
{
	struct inode_query query = { .fd = (uint32_t)fd, .page = byte / (uint64_t)getpagesize() };

	return !probe_run(WORKER_INSPECTOR, &query, sizeof(query)) && query.page_locked;
}

static bool keeps_access_times(int handle)
{
	struct statfs fs;

	return !fstatfs(handle, &fs) && (fs.f_flags & (ST_NOATIME | ST_NODIRATIME | ST_RDONLY));
}

int reader_view_open_entry(const struct reader_view *view, const struct reader_entry *entry)
{
	const int flags = O_RDONLY | O_NONBLOCK | O_CLOEXEC;
	struct inode_query query;
	char name[16];
	int fd;

	/* Through the handle, so that no rename can put another file in its place. */
	snprintf(name, sizeof(name), "%d", entry->handle);
	if (S_ISDIR(entry->mode)) {
		fd = openat(view->own_descriptors, name, flags | O_NOATIME);
		if (fd < 0 && errno == EPERM && keeps_access_times(entry->handle))
			fd = openat(view->own_descriptors, name, flags);
		return fd < 0 ? -errno : fd;
	}
	if (!S_ISREG(entry->mode))
		return -EINVAL;
	/*
	 * Check for a lease first: an open with O_NONBLOCK would not wait for one, but would still
	 * start to break it.
	 */
	if (inspect(entry, &query) || query.leased)
		return -EWOULDBLOCK;
	/* Neither opening a file nor advising it changes its access time. */
	fd = openat(view->own_descriptors, name, flags);
	return fd < 0 ? -errno : fd;
}
