/* SPDX-License-Identifier: GPL-2.0-only */
/* The prefetch worker: it opens one file that a process is reading, and calls FADV_WILLNEED. */
#include <errno.h>
#include <fcntl.h>
#include <linux/ioprio.h>
#include <linux/magic.h>
#include <linux/oom.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "act/cgroup_join.h"
#include "act/fetcher.h"
#include "probe/open_files.h"

/* The agent ends it sooner. This is for an agent that has been stopped, or is starved. */
#define IDLE_MS 3000
#define CGROUP_CHECK_NS (250 * NS_PER_MS)

struct fetch {
	struct fetch_target target;
	int fd;
	int reader; /* a pidfd */
	uint64_t piece_bytes;
};

/* A copy of fetch.fd, for the signal handler. */
static volatile sig_atomic_t held_fd = -1;

/* overlayfs may put a layer's number in the upper bits. */
static bool is_same_ino(uint64_t a, uint64_t b)
{
	return (uint32_t)a == (uint32_t)b;
}

/* An overlayfs file shows the inode beneath only once it is open, so there the number must do. */
static bool may_open(const struct fetch_target *target, int handle)
{
	struct open_file seen;
	struct statfs fs;
	struct stat st;

	if (!open_files_describe(WORKER_ITERATOR, handle, &seen))
		return seen.inode_id == target->inode_id && !(seen.flags & FILE_BLOCK_DEVICE);
	return !fstatfs(handle, &fs) && fs.f_type == OVERLAYFS_SUPER_MAGIC && !fstat(handle, &st) &&
	       S_ISREG(st.st_mode) && is_same_ino(st.st_ino, target->ino);
}

/*
 * A descriptor of its own keeps no flock alive. The link may lead anywhere by now, so it is first
 * followed with O_PATH, which opens nothing: no other file, FIFO or device is ever opened.
 */
static int reopen(const char *link, const struct fetch_target *target)
{
	int handle = open(link, O_PATH | O_CLOEXEC), fd = -ENOENT;
	char own[32];

	if (handle < 0)
		return -errno;
	if (may_open(target, handle)) {
		snprintf(own, sizeof(own), "/proc/self/fd/%d", handle);
		fd = open(own, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
		fd = fd < 0 ? -errno : fd;
	}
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

/* Returns the cause of a failure: empty if the reader has merely finished with the file. */
static const char *open_target(struct fetch *fetch)
{
	const struct fetch_target *target = &fetch->target;
	struct open_file theirs, own = { 0 };
	bool held = !open_files_find(WORKER_ITERATOR, target->pid, target->cookie, &theirs);
	uint32_t flags = held ? theirs.flags : target->flags;
	/* Opening a FUSE file can drop its cache, and opening a device may do anything. */
	bool borrow = flags & (FILE_FLUSHES | FILE_BLOCK_DEVICE);
	char link[64];

	if (flags & FILE_LEASED)
		return "opening it would break a lease";
	if (borrow && (!held || (flags & FILE_WRITABLE)))
		return "it cannot safely be opened again, and the reader has no read-only descriptor to lend";
	if (held) {
		snprintf(link, sizeof(link), "/proc/%u/fd/%u", target->thread, theirs.fd);
		fetch->fd = borrow ? open_files_borrow(target->pid, (int)theirs.fd) :
				     reopen(link, target);
		if (fetch->fd >= 0 && !is_target(target, fetch->fd, &own))
			return "";
	} else {
		fetch->fd = reopen_mapping(target, target->thread, &own);
	}
	if (fetch->fd < 0)
		return fetch->fd == -ENOENT || fetch->fd == -EBADF || fetch->fd == -ESRCH ?
			       "" :
			       strerror(-fetch->fd);
	/* One call reads no more than this, and says nothing of the rest. */
	fetch->piece_bytes =
		MAX(MAX(own.request_pages, own.max_pages), 1) * (uint64_t)getpagesize();
	return NULL;
}

static void carry_out(const struct fetch *fetch, const struct prefetch_order *order)
{
	for (uint32_t i = 0; i < order->count; i++) {
		int64_t start = order->start_byte + i * order->stride_bytes;
		int64_t end = start + (int64_t)order->length_bytes,
			piece = (int64_t)fetch->piece_bytes;

		for (start = MAX(start, 0) / getpagesize() * getpagesize(); start < end;
		     start += piece)
			posix_fadvise(fetch->fd, start, MIN(piece, end - start),
				      POSIX_FADV_WILLNEED);
	}
}

/* Where /proc hides other users' processes, the agent notices a move at the reader's next miss. */
static bool reader_has_moved(const struct fetch *fetch)
{
	char cgroups[FETCH_CGROUPS_BYTES];

	return !fetch_read_cgroups(&fetch->target, cgroups) &&
	       strcmp(cgroups, fetch->target.cgroups) != 0;
}

/* It leaves as soon as the reader does, so as not to keep its cgroup or its mount alive. */
static void follow_orders(const struct fetch *fetch)
{
	struct pollfd sources[] = { { fetch->reader, POLLIN, 0 }, { WORKER_SOCKET, POLLIN, 0 } };
	uint64_t checked_ns = monotonic_ns();
	struct prefetch_order order;

	while (poll(sources, ARRAY_SIZE(sources), IDLE_MS) > 0 && !sources[0].revents &&
	       worker_receive(&order, sizeof(order), 0) == (ssize_t)sizeof(order)) {
		if (monotonic_ns() - checked_ns > CGROUP_CHECK_NS) {
			if (reader_has_moved(fetch))
				return;
			checked_ns = monotonic_ns();
		}
		carry_out(fetch, &order);
	}
}

/* A close can hang on FUSE. If exit did it, the agent could not move the worker out meanwhile. */
static void close_file(void)
{
	if (held_fd >= 0)
		close(held_fd);
	held_fd = -1;
}

static int leave(const char *what, const char *cause)
{
	char text[FETCH_CAUSE_BYTES] = "";

	if (*cause)
		snprintf(text, sizeof(text), "cannot %s: %s", what, cause);
	worker_reply(text, sizeof(text));
	close_file();
	return *cause ? EXIT_FAILURE : EXIT_SUCCESS;
}

static void on_dismissal(int signal UNUSED)
{
	worker_reply(FETCH_DISMISSED, sizeof(FETCH_DISMISSED));
	close_file();
	_exit(EXIT_SUCCESS);
}

/* Whoever stops the reader's service signals everything in its cgroup, with one of these. */
static void expect_dismissal(void)
{
	static const int signals[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT };

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaction(signals[i], &(struct sigaction){ .sa_handler = on_dismissal }, NULL);
}

/*
 * Killing a worker frees next to nothing in the reader's cgroup, and systemd stops a unit in which
 * any process was OOM-killed. This takes CAP_SYS_RESOURCE, unless the agent has that score already.
 */
static void exempt_from_oom_killer(void)
{
	int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	dprintf(fd, "%d", OOM_SCORE_ADJ_MIN);
	close(fd);
}

static void take_io_priority(uint32_t thread)
{
	long priority = syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, thread);

	if (priority > 0)
		syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, priority);
}

/* Returns 0 or -errno: -ESRCH if the reader has exited, or left the cgroups that were checked. */
static int join_reader(const struct fetch *fetch)
{
	const struct fetch_target *target = &fetch->target;
	int err;

	exempt_from_oom_killer();
	take_io_priority(target->thread);
	err = reader_has_moved(fetch) ? -ESRCH : cgroup_join(target->thread);
	if (!err && (reader_has_moved(fetch) ||
		     (tgkill((pid_t)target->pid, (pid_t)target->thread, 0) && errno == ESRCH)))
		return -ESRCH;
	return err;
}

static int serve(void)
{
	struct fetch fetch = { 0 };
	const char *cause;
	int err;

	if (worker_receive(&fetch.target, sizeof(fetch.target), IDLE_MS) !=
	    (ssize_t)sizeof(fetch.target))
		return EXIT_FAILURE;
	fetch.reader = pidfd_open((pid_t)fetch.target.pid, 0);
	if (fetch.reader < 0 || !fetch.target.cgroups[0])
		return leave("", "");
	cause = open_target(&fetch);
	if (cause)
		return leave("open the file", cause);
	held_fd = fetch.fd;
	expect_dismissal();
	err = join_reader(&fetch);
	if (err)
		return leave("join the reader's cgroup",
			     err == -ENOENT || err == -ESRCH ? "" : strerror(-err));
	err = worker_drop_privileges();
	if (err)
		return leave("drop privileges", strerror(-err));
	follow_orders(&fetch);
	return leave("", "");
}

const struct worker_role fetch_role = { "fetch", PREFETCH_WORKER_COMM, serve, .joins_cgroups = true };
REGISTER(worker_roles, fetch_role);
