/* SPDX-License-Identifier: GPL-2.0-only */
/* The prefetch worker: it opens one file that a process is reading, and calls FADV_WILLNEED. */
#include <errno.h>
#include <fcntl.h>
#include <linux/ioprio.h>
#include <linux/oom.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/worker/cgroup_join.h"
#include "act/worker/fetch_open.h"

/* The agent ends it sooner. This is for an agent that has been stopped, or is starved. */
#define IDLE_MS 3000
#define CGROUP_CHECK_NS (250 * NS_PER_MS)

struct fetch {
	struct fetch_target target;
	struct fetch_file file;
	int reader; /* a pidfd */
};

/* A copy of fetch.file.fd, for the signal handler. */
static volatile sig_atomic_t held_fd = -1;

static void carry_out(const struct fetch *fetch, const struct prefetch_order *order)
{
	for (uint32_t i = 0; i < order->count; i++) {
		int64_t start = order->start_byte + i * order->stride_bytes;
		int64_t end = start + (int64_t)order->length_bytes,
			piece = (int64_t)fetch->file.piece_bytes;

		for (start = MAX(start, 0) / getpagesize() * getpagesize(); start < end;
		     start += piece)
			posix_fadvise(fetch->file.fd, start, MIN(piece, end - start),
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
	cause = fetch_open(&fetch.target, &fetch.file);
	held_fd = fetch.file.fd;
	if (cause)
		return leave("open the file", cause);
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

const struct worker_role fetch_role = { "fetch", PREFETCH_WORKER_COMM, serve,
					.joins_cgroups = true };
REGISTER(worker_roles, fetch_role);
