/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The worker's side of a flush. It holds a file for one request only. It first opens the file with
 * O_PATH, which has no side effects, and continues only if that is the inode that the stream
 * dirtied.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "act/flush.h"
#include "act/worker/locate.h"
#include "probe/open_files.h"
#include "read_events.h"

#define PROC_PATH_BYTES 64

/*
 * Returns @fd unchanged if it is the stream's file, or if it is already a -errno. Otherwise closes
 * it and returns -ENOENT.
 */
static int verified(int fd, uint64_t inode_id, struct open_file *seen)
{
	if (fd < 0)
		return fd;
	if (!open_files_describe(WORKER_ITERATOR, fd, seen) && seen->inode_id == inode_id &&
	    !(seen->flags & FILE_BLOCK_DEVICE))
		return fd;
	close(fd);
	return -ENOENT;
}

static int open_descriptor(uint32_t pid, uint32_t fd, int flags)
{
	char path[PROC_PATH_BYTES];
	int opened;

	if (pid)
		snprintf(path, sizeof(path), "/proc/%u/fd/%u", pid, fd);
	else
		snprintf(path, sizeof(path), "/proc/self/fd/%u", fd);
	opened = open(path, flags | O_CLOEXEC);
	return opened < 0 ? -errno : opened;
}

/*
 * Chooses between borrowing the writer's descriptor and opening the file anew. Borrowing is
 * preferred, since the writer cannot notice it. A new open breaks a lease, and closing it triggers
 * the flush that ext4, XFS and btrfs do at the next close of a truncated file.
 *
 * However, after the writer has closed the file, a borrowed descriptor would still hold its flock
 * and make execve fail with ETXTBSY. So a locked or executable file is opened anew, unless it is
 * leased.
 */
static int open_for_flush(const struct flush_request *request, int path_fd, bool held_by_writer,
			  bool leased)
{
	struct open_file seen;
	struct stat status;
	int fd = -ENOENT;

	if (fstat(path_fd, &status))
		return -errno;
	if (!S_ISREG(status.st_mode) || !status.st_nlink)
		return -ENOENT;
	if (held_by_writer &&
	    (leased || (!request->locked && !(status.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)))))
		fd = verified(open_files_borrow(request->pid, (int)request->fd), request->inode_id,
			      &seen);
	if (fd >= 0)
		return fd;
	return leased ? -EWOULDBLOCK : open_descriptor(0, (uint32_t)path_fd, O_RDONLY | O_NONBLOCK);
}

static int flush(const struct flush_request *request, struct cached_mount *mount)
{
	struct open_file seen = { 0 };
	int path_fd = -ENOENT, fd, err;
	bool held_by_writer;

	if (request->pid)
		path_fd = verified(open_descriptor(request->pid, request->fd, O_PATH),
				   request->inode_id, &seen);
	held_by_writer = path_fd >= 0;
	if (path_fd < 0)
		path_fd =
			verified(locate_file(mount, &request->location), request->inode_id, &seen);
	if (path_fd < 0) {
		locate_forget(mount);
		return path_fd;
	}
	fd = open_for_flush(request, path_fd, held_by_writer, seen.flags & FILE_LEASED);
	close(path_fd);
	if (fd < 0)
		return fd;
	/* Pass no WAIT flag: waiting would consume writeback errors that the writer must see. */
	err = sync_file_range(fd, (off_t)request->offset_bytes, (off_t)request->bytes,
			      SYNC_FILE_RANGE_WRITE);
	err = err ? -errno : 0;
	close(fd);
	return err;
}

static int serve(void)
{
	struct flush_request request;
	struct cached_mount mount = { 0 };

	while (worker_receive(&request, sizeof(request), -1) == (ssize_t)sizeof(request)) {
		int err = flush(&request, &mount);

		worker_reply(&err, sizeof(err));
	}
	return EXIT_SUCCESS;
}

const struct worker_role flush_role = { "flush", "pagepilot-flush", .main = serve };
REGISTER(worker_roles, flush_role);
