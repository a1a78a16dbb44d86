/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Opens files that a reader has not opened yet, as that reader would: under its root, on its
 * mounts and with its credentials. No symbolic link is followed, only regular files and directories
 * are opened, no lease is broken and no access time changes. For worker processes only.
 *
 *   reader_view_open()  ->  cgroup_join()  ->  reader_view_assume()  ->  start threads, look up
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "events.h"
#include "util/base.h"

struct reader_view {
	int root; /* O_PATH; it keeps that mount busy */
	int own_descriptors; /* /proc/self/fd */
	char root_path[PATH_MAX]; /* within the reader's mount namespace; empty without chroot */
	uid_t uid; /* for file access, as the agent's user namespace numbers it */
	gid_t gid;
	gid_t *groups;
	size_t group_count;
	uint32_t capabilities; /* those of the reader that override file permissions */
	bool allow_remote; /* the caller may set this to enter FUSE and network file systems */
	/* If the caller sets this, an overlay's files are read only from layers on that bdi. */
	char layer_bdi[EVENT_BDI_BYTES];
};

/* A file that has been looked up, but not opened. */
struct reader_entry {
	int handle; /* O_PATH; the caller closes it */
	mode_t mode;
	uint64_t mount_id;
	uint64_t ino;
	uint64_t size_bytes;
	int64_t mtime_ns;
};

/*
 * Reads the root and credentials of @thread of process @pid. A process can gain privileges or be
 * replaced after it was seen to read, so compare view->uid with what was seen then, if known.
 * Returns 0, -ESRCH if it has exited or its credentials changed meanwhile, or another -errno.
 */
int reader_view_open(struct reader_view *view, uint32_t pid, uint32_t thread);

/*
 * Replaces worker_drop_privileges(), and must precede any thread. The worker becomes nobody, so
 * that the reader can neither signal nor trace it, but has the reader's access to files. It keeps
 * CAP_FOWNER, for O_NOATIME, and WORKER_INSPECTOR. Returns 0 or -errno.
 */
int reader_view_assume(const struct reader_view *view);

/*
 * Looks up @path, which starts at the root of the mount namespace, as paths in events do. It may
 * lead through mounts of local file systems. Returns 0, -EXDEV if it leaves the reader's root or
 * enters another kind of file system, -ENOTDIR if it leads through a link, or another -errno.
 */
int reader_view_resolve(const struct reader_view *view, const char *path,
			struct reader_entry *entry);

/*
 * Looks up @name in @directory, which brings the inode of @name into the cache. The directory's
 * handle can be an O_PATH descriptor or an ordinary one. Returns 0, -EXDEV for a mount point or an
 * automount point, or another -errno.
 */
int reader_view_lookup(const struct reader_entry *directory, const char *name,
		       struct reader_entry *entry);

/* Whether all of a regular file is in the page cache. On overlayfs the handle must be open. */
bool reader_view_is_cached(const struct reader_entry *entry);

/*
 * Returns false if @entry, whose handle must be open, is an overlayfs file whose data lies on a
 * file system that reader_view_resolve() would refuse, or on another overlay.
 */
bool reader_view_may_read(const struct reader_view *view, const struct reader_entry *entry);

/* Whether a read of the page that holds @byte is in flight. On overlayfs @fd must be open. */
bool reader_view_is_reading(int fd, uint64_t byte);

/*
 * Opens @entry for reading. Returns the descriptor, -EINVAL unless it is a regular file or a
 * directory, -EWOULDBLOCK if it has a lease, -EPERM if listing it would change its access time, or
 * another -errno. Close it soon: nobody can take a write lease on a file that is open.
 */
int reader_view_open_entry(const struct reader_view *view, const struct reader_entry *entry);
