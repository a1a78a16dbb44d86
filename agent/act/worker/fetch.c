/* SPDX-License-Identifier: GPL-2.0-only */
/* A cgroup's prefetch worker: it holds the files that openers send it, and carries out orders. */
#include <errno.h>
#include <fcntl.h>
#include <linux/ioprio.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/worker/cgroup_join.h"
#include "act/worker/fetch_file.h"
#include "act/worker/pass_fd.h"

#define CGROUP_CHECK_NS (250 * NS_PER_MS)

struct slot {
	uint64_t id; /* 0 while the slot is free */
	struct fetch_file file;
	struct fetch_reader reader;
	int pidfd; /* of the reader, or -1 */
	uint64_t used_ns;
	uint64_t checked_ns;
};

static struct fetch_setup setup;
static struct slot slots[FETCH_FILES_MAX];

/*
 * Whether the reader has moved to other cgroups. If /proc hides other users' processes, this
 * returns false, and the agent notices the move at the reader's next cache miss instead.
 */
static bool has_moved(const struct fetch_reader *reader)
{
	char cgroups[FETCH_CGROUPS_BYTES];

	return reader->pid && !fetch_read_cgroups(reader, cgroups) &&
	       strcmp(cgroups, setup.cgroups) != 0;
}

static struct slot *find_slot(uint64_t id)
{
	for (struct slot *slot = slots; slot < slots + FETCH_FILES_MAX; slot++)
		if (slot->id == id)
			return slot;
	return NULL;
}

static void free_slot(struct slot *slot)
{
	if (slot->id && slot->file.fd >= 0)
		close(slot->file.fd);
	if (slot->id && slot->pidfd >= 0)
		close(slot->pidfd);
	slot->id = 0;
}

/*
 * Closes all files before the worker exits. A close can hang on FUSE, and if it hung during exit,
 * the agent could not move the worker out of the reader's cgroups.
 */
static void free_slots(void)
{
	for (size_t i = 0; i < FETCH_FILES_MAX; i++)
		free_slot(&slots[i]);
}

static void tell(uint64_t id, enum fetch_status status, const char *what, int err)
{
	struct fetch_reply reply = { .id = id, .status = status };

	if (err)
		snprintf(reply.cause, sizeof(reply.cause), "cannot %s: %s", what, strerror(-err));
	worker_reply(&reply, sizeof(reply));
}

static void let_go(struct slot *slot)
{
	tell(slot->id, FETCH_READER_LEFT, NULL, 0);
	free_slot(slot);
}

static void expect(const struct fetch_request *request)
{
	struct slot *slot = find_slot(0);

	if (!slot) {
		tell(request->id, FETCH_FAILED, "hold the file", -EMFILE);
		return;
	}
	*slot = (struct slot){ .file.fd = -1, .reader = request->reader, .pidfd = -1 };
	slot->id = request->id;
	slot->used_ns = slot->checked_ns = monotonic_ns();
	if (!slot->reader.pid)
		return;
	slot->pidfd = pidfd_open((pid_t)slot->reader.pid, 0);
	if (slot->pidfd < 0)
		let_go(slot);
}

static void carry_out(struct slot *slot, const struct prefetch_order *order)
{
	struct fetch_reply reply = { .id = slot->id, .status = FETCH_SUBMITTED };

	slot->used_ns = monotonic_ns();
	if (slot->used_ns - slot->checked_ns > CGROUP_CHECK_NS) {
		slot->checked_ns = slot->used_ns;
		if (has_moved(&slot->reader)) {
			let_go(slot);
			return;
		}
	}
	reply.data_byte = fetch_file_read(&slot->file, order);
	if (order->bulk)
		worker_reply(&reply, sizeof(reply));
}

/* Returns false once the agent is gone. */
static bool take_request(void)
{
	struct fetch_request request;
	struct slot *slot;
	int fd;

	if (pass_fd_receive(WORKER_SOCKET, &request, sizeof(request), &fd) !=
	    (ssize_t)sizeof(request))
		return false;
	slot = find_slot(request.id);
	if (request.command == FETCH_EXPECT)
		expect(&request);
	else if (slot && request.command == FETCH_ATTACH && fd >= 0)
		fetch_file_attach(&slot->file, fd, &request);
	else if (slot && request.command == FETCH_READ)
		carry_out(slot, &request.order);
	else if (slot && request.command == FETCH_CLOSE)
		free_slot(slot);
	else if (fd >= 0)
		close(fd);
	return true;
}

/*
 * Serves the agent's requests. A file is closed as soon as its reader exits, so that the worker
 * does not keep the mount busy.
 */
static void follow_orders(void)
{
	struct pollfd sources[1 + FETCH_FILES_MAX] = { { WORKER_SOCKET, POLLIN, 0 } };
	struct slot *watched[ARRAY_SIZE(sources)];

	do {
		uint64_t now_ns = monotonic_ns();
		nfds_t count = 1;

		for (struct slot *slot = slots; slot < slots + FETCH_FILES_MAX; slot++) {
			if (slot->id && now_ns - slot->used_ns > FETCH_IDLE_MS * NS_PER_MS)
				let_go(slot);
			if (!slot->id)
				continue;
			watched[count] = slot;
			sources[count++] = (struct pollfd){ slot->pidfd, POLLIN, 0 };
		}
		if (poll(sources, count, FETCH_IDLE_MS) <= 0)
			return;
		while (--count)
			if (sources[count].revents)
				let_go(watched[count]);
	} while (!sources[0].revents || take_request());
}

static void on_dismissal(int signal UNUSED)
{
	static const struct fetch_reply reply = { .status = FETCH_DISMISSED };

	worker_reply(&reply, sizeof(reply));
	free_slots();
	_exit(EXIT_SUCCESS);
}

/*
 * Stopping the reader's service sends one of these signals to every process in its cgroup,
 * including the worker. Catch them, so that the agent is told that this is no failure.
 */
static void expect_dismissal(void)
{
	static const int signals[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT };

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaction(signals[i], &(struct sigaction){ .sa_handler = on_dismissal }, NULL);
}

/* Returns 0 or -errno: -ESRCH if the reader has exited, or left the cgroups that were checked. */
static int join_reader(void)
{
	const struct fetch_reader *reader = &setup.reader;
	int err;

	worker_exempt_from_oom_killer();
	if (setup.io_priority > 0)
		syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, setup.io_priority);
	err = has_moved(reader) ? -ESRCH : cgroup_join(reader->thread);
	if (!err && (has_moved(reader) ||
		     (tgkill((pid_t)reader->pid, (pid_t)reader->thread, 0) && errno == ESRCH)))
		return -ESRCH;
	return err;
}

static int serve(void)
{
	const char *step = "join the reader's cgroup";
	int err;

	if (worker_receive(&setup, sizeof(setup), FETCH_IDLE_MS) != (ssize_t)sizeof(setup))
		return EXIT_FAILURE;
	expect_dismissal();
	err = join_reader();
	if (!err) {
		step = "drop privileges";
		err = worker_drop_privileges();
	}
	if (!err)
		follow_orders();
	if (err == -ENOENT || err == -ESRCH)
		err = 0;
	tell(0, err ? FETCH_FAILED : FETCH_READER_LEFT, step, err);
	free_slots();
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct worker_role fetch_role = { "fetch", PREFETCH_WORKER_COMM, serve,
					.joins_cgroups = true };
REGISTER(worker_roles, fetch_role);
