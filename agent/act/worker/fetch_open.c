/* SPDX-License-Identifier: GPL-2.0-only */
/* The opener: it opens a reader's file without disturbing the reader, for a prefetch worker. */
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "act/fetch_protocol.h"
#include "act/worker/pass_fd.h"
#include "probe/open_files.h"

#define WOULD_BREAK_LEASE "opening it would break a lease"

/* Compares only the low 32 bits, since overlayfs may put a layer's number in the upper bits. */
static bool is_same_ino(uint64_t a, uint64_t b)
{
	return (uint32_t)a == (uint32_t)b;
}

/* A line reads "1: LEASE  ACTIVE    READ 612 00:2f:13 0 EOF", where 13 is the inode's number. */
static bool proc_locks_lists_lease(uint64_t ino)
{
	FILE *locks = fopen("/proc/locks", "re");
	bool found = false;
	char line[256];

	if (!locks)
		return false;
	while (!found && fgets(line, sizeof(line), locks))
		found = (strstr(line, ": LEASE ") || strstr(line, ": DELEG ")) &&
			is_same_ino(strtoull(strrchr(line, ':') + 1, NULL, 10), ino);
	fclose(locks);
	return found;
}

/* Returns 0 if @handle may be opened, -ENOENT if it is another file, -EWOULDBLOCK if leased. */
static int check_handle(const struct fetch_target *target, int handle)
{
	struct open_file seen;
	struct statfs fs;
	struct stat st;

	if (!open_files_describe(WORKER_ITERATOR, handle, &seen)) {
		if (seen.inode_id != target->inode_id || (seen.flags & FILE_BLOCK_DEVICE))
			return -ENOENT;
		return seen.flags & FILE_LEASED ? -EWOULDBLOCK : 0;
	}
	/*
	 * An overlayfs file reveals its underlying inode only once it is really open, so compare
	 * inode numbers instead.
	 */
	if (fstatfs(handle, &fs) || fs.f_type != OVERLAYFS_SUPER_MAGIC || fstat(handle, &st) ||
	    !S_ISREG(st.st_mode) || !is_same_ino(st.st_ino, target->ino))
		return -ENOENT;
	/*
	 * Leases are on the overlay's own inode, which the probes do not see, so ask /proc/locks.
	 */
	return proc_locks_lists_lease(st.st_ino) ? -EWOULDBLOCK : 0;
}

/*
 * Whether the file system does readahead on a descriptor without read access. The local ones listed
 * here do; a network file system would ask its server for read access.
 */
static bool reads_ahead_without_access(int handle)
{
	struct statfs fs;

	if (fstatfs(handle, &fs))
		return false;
	switch ((uint32_t)fs.f_type) {
	case EXT4_SUPER_MAGIC:
	case XFS_SUPER_MAGIC:
	case BTRFS_SUPER_MAGIC:
	case F2FS_SUPER_MAGIC:
	case OVERLAYFS_SUPER_MAGIC:
		return true;
	default:
		return false;
	}
}

/*
 * Opens the file behind an O_PATH @handle. The kernel refuses a write lease while anybody else has
 * the file open to read or to write. So this prefers access mode 3 of open(2), which allows
 * neither, yet is accepted by fadvise. That mode needs both read and write permission, which a
 * read-only superblock or an immutable file denies; the file is then opened read-only.
 */
static int open_for_advice(int handle)
{
	const int flags = O_NONBLOCK | O_CLOEXEC;
	char link[32];
	int fd;

	snprintf(link, sizeof(link), "/proc/self/fd/%d", handle);
	if (reads_ahead_without_access(handle)) {
		fd = open(link, O_ACCMODE | flags);
		if (fd >= 0 || errno == EWOULDBLOCK)
			return fd < 0 ? -errno : fd;
	}
	fd = open(link, O_RDONLY | flags);
	return fd < 0 ? -errno : fd;
}

/*
 * Opens the file anew, since a duplicate of the reader's descriptor would keep the reader's flock
 * alive. The link may lead anywhere by now, so it is first followed with O_PATH, which opens
 * nothing, and checked. Thus no other file, FIFO or device is ever opened.
 */
static int reopen(const char *link, const struct fetch_target *target)
{
	int handle = open(link, O_PATH | O_CLOEXEC), fd;

	if (handle < 0)
		return -errno;
	fd = check_handle(target, handle) ?: open_for_advice(handle);
	close(handle);
	return fd;
}

static bool is_target(const struct fetch_target *target, int fd, struct open_file *own)
{
	return !open_files_describe(WORKER_ITERATOR, fd, own) &&
	       own->inode_id == target->inode_id && !(own->flags & FILE_WRITABLE);
}

static int reopen_mapping(const struct fetch_target *target, uint32_t thread, struct open_file *own)
{
	char link[96], *line = NULL;
	int fd = -ENOENT;
	size_t size = 0;
	FILE *maps;

	snprintf(link, sizeof(link), "/proc/%u/maps", thread);
	maps = fopen(link, "re");
	while (maps && fd < 0 && getline(&line, &size, maps) > 0) {
		char *field, *end;
		unsigned long low = strtoul(line, &end, 16), high = strtoul(end + 1, &field, 16);
		bool readable = field[0] && field[1] == 'r';

		for (int skipped = 0; skipped < 3 && *field; skipped++)
			field = strchrnul(field + 1, ' ');
		if (!readable || !is_same_ino(strtoull(field, NULL, 10), target->ino))
			continue;
		snprintf(link, sizeof(link), "/proc/%u/map_files/%lx-%lx", thread, low, high);
		fd = reopen(link, target);
		if (fd >= 0 && !is_target(target, fd, own)) {
			close(fd);
			fd = -ENOENT;
		}
	}
	free(line);
	if (maps)
		fclose(maps);
	return fd;
}

/*
 * Returns NULL, or the cause of a failure: empty if the reader has merely finished with the file.
 * Sets *fd, and the members of @attach that describe it.
 */
static const char *open_target(const struct fetch_target *target, int *fd,
			       struct fetch_request *attach)
{
	struct open_file theirs, own = { 0 };
	bool held = !open_files_find(WORKER_ITERATOR, target->reader.pid, target->cookie, &theirs);
	uint32_t flags = held ? theirs.flags : target->flags;
	/*
	 * Opening a FUSE file can drop its cache, and opening a device may do anything. For those,
	 * borrow the reader's descriptor instead.
	 */
	bool borrow = flags & (FILE_FLUSHES | FILE_BLOCK_DEVICE);
	char link[64];

	*fd = -1;
	if (flags & FILE_LEASED)
		return WOULD_BREAK_LEASE;
	/* With neither a descriptor nor a mapping, the reader has closed the file. */
	if (borrow && !held && !(flags & WINDOW_MAPPED))
		return "";
	if (borrow && (!held || (flags & FILE_WRITABLE)))
		return "it cannot safely be opened again, and the reader has no read-only descriptor to lend";
	if (held) {
		struct fetch_target named = *target;

		/* After a copy-up, overlayfs goes on reporting the lower file's number. */
		named.ino = theirs.ino;
		snprintf(link, sizeof(link), "/proc/%u/fd/%u", target->reader.thread, theirs.fd);
		*fd = borrow ? open_files_borrow(target->reader.pid, (int)theirs.fd) :
			       reopen(link, &named);
		/* The exception is a hard link, which the copy-up breaks. */
		if (!borrow && *fd == -ENOENT && named.ino != target->ino)
			*fd = reopen(link, target);
		if (*fd >= 0 && !is_target(target, *fd, &own))
			return "";
	} else {
		*fd = reopen_mapping(target, target->reader.thread, &own);
	}
	if (*fd == -EWOULDBLOCK)
		return WOULD_BREAK_LEASE;
	if (*fd < 0)
		return *fd == -ENOENT || *fd == -EBADF || *fd == -ESRCH ? "" : strerror(-*fd);
	attach->borrowed = borrow;
	attach->piece_bytes =
		MAX(MAX(own.request_pages, own.max_pages), 1) * (uint64_t)getpagesize();
	return NULL;
}

static int hand_over(int socket, const struct fetch_request *attach, int fd)
{
	struct pollfd writable = { .fd = socket, .events = POLLOUT };

	poll(&writable, 1, FETCH_IDLE_MS);
	return pass_fd_send(socket, attach, sizeof(*attach), fd);
}

static int serve(void)
{
	struct pollfd agent = { .fd = WORKER_SOCKET, .events = POLLIN };
	struct fetch_request attach = { .command = FETCH_ATTACH };
	struct fetch_reply reply = { .status = FETCH_OPENED };
	struct fetch_target target;
	int socket, fd, err = 0;
	const char *cause;

	if (poll(&agent, 1, FETCH_IDLE_MS) <= 0 ||
	    pass_fd_receive(WORKER_SOCKET, &target, sizeof(target), &socket) !=
		    (ssize_t)sizeof(target))
		return EXIT_FAILURE;
	reply.id = attach.id = target.id;
	cause = open_target(&target, &fd, &attach);
	if (!cause)
		err = hand_over(socket, &attach, fd);
	/* If the worker has ended, it has told the agent why, so report no second failure. */
	if (err)
		cause = err == -EPIPE || err == -ECONNRESET ? NULL : strerror(-err);
	if (cause) {
		reply.status = *cause ? FETCH_FAILED : FETCH_READER_LEFT;
		snprintf(reply.cause, sizeof(reply.cause), "cannot open the file: %s", cause);
	}
	worker_reply(&reply, sizeof(reply));
	return reply.status == FETCH_FAILED ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct worker_role fetch_opener_role = { .name = "open",
					       .comm = "pagepilot-open",
					       .main = serve };
REGISTER(worker_roles, fetch_opener_role);
