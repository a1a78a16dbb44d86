/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/oom.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "act/worker/cgroup_join.h"
#include "util/file.h"

/*
 * The limit applies to each role separately, so that prefetch workers stuck in one file system
 * cannot keep readahead windows from being restored. The agent holds two descriptors for each
 * worker, which is why it raises its RLIMIT_NOFILE.
 */
#define ROLE_WORKERS_MAX 128
#define EXIT_WAIT_NS (500 * NS_PER_MS)
#define INHERITED_FDS 4
/*
 * How long a worker has to exit after SIGTERM. Moving it out of its cgroups takes about as long, so
 * the move is done only if the worker is still there afterwards.
 */
#define GRACE_US 20000
#define GRACE_ACCURACY_US 1000

REGISTRY(worker_roles);

struct worker {
	struct workers *workers;
	const struct worker_role *role;
	pid_t pid;
	int pidfd;
	int socket;
	sd_event_source *source; /* watches the socket, or the pidfd once the worker is stopped */
	sd_event_source *grace; /* the timer between SIGTERM and SIGKILL */
	worker_reply_fn *reply;
	void *context;
	LIST_ENTRY(worker) list;
};

static int spawn(const struct workers *workers, const struct worker_role *role, int socket,
		 pid_t *pid)
{
	const char *const argv[] = { "pagepilot", WORKER_OPTION, role->name, NULL };
	const int fds[INHERITED_FDS] = { socket, workers->iterator_fd, workers->lock_fd,
					 workers->inspector_fd ?: workers->iterator_fd };
	/* Duplicate to high numbers first: one descriptor may have another's final number. */
	int spare = MAX(MAX(fds[0], fds[1]), MAX(fds[2], fds[3])) + WORKER_INSPECTOR, err = 0;
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none;

	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	/*
	 * A process group of its own, so that Ctrl-C reaches only the agent, which stops its
	 * workers.
	 */
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	for (int i = 0; i < INHERITED_FDS; i++)
		err = err ?: posix_spawn_file_actions_adddup2(&actions, fds[i], spare + i);
	for (int i = 0; i < INHERITED_FDS; i++)
		err = err   ?:
			      posix_spawn_file_actions_adddup2(&actions, spare + i,
							       WORKER_SOCKET + i);
	for (int i = 0; i < WORKER_SOCKET; i++)
		err = err ?: posix_spawn_file_actions_addopen(&actions, i, "/dev/null", O_RDWR, 0);
	err = err ?: posix_spawn_file_actions_addclosefrom_np(&actions, WORKER_INSPECTOR + 1);
	err = err ?: posix_spawn_file_actions_addchdir_np(&actions, "/");
	err = err   ?:
		      posix_spawn(pid, "/proc/self/exe", &actions, &attributes, (char **)argv,
				  environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return -err;
}

/*
 * Moves the worker out of the reader's cgroups, then kills it. SIGKILL does not end a task that
 * waits for a disk, and such a task would still count against pids.max and keep its cgroup from
 * emptying. The move must come first, since the kernel does not move an exiting task, and an exit
 * can hang in closing a file.
 */
static void force_end(struct worker *worker)
{
	struct pollfd ended = { .fd = worker->pidfd, .events = POLLIN };

	worker->grace = sd_event_source_disable_unref(worker->grace);
	/* The pid cannot be reused until the worker is reaped. */
	if (worker->role->joins_cgroups && poll(&ended, 1, 0) <= 0)
		cgroup_move_back(worker->pid);
	kill(worker->pid, SIGKILL);
}

static int on_grace_over(sd_event_source *source UNUSED, uint64_t now_us UNUSED, void *context)
{
	force_end(context);
	return 0;
}

static void release(struct worker *worker)
{
	sd_event_source_disable_unref(worker->grace);
	waitpid(worker->pid, NULL, WNOHANG);
	sd_event_source_disable_unref(worker->source);
	if (worker->pidfd >= 0)
		close(worker->pidfd);
	LIST_REMOVE(worker, list);
	worker->workers->count--;
	free(worker);
}

static int on_ended(sd_event_source *source UNUSED, int fd UNUSED, uint32_t events UNUSED,
		    void *context)
{
	release(context);
	return 0;
}

static int on_message(sd_event_source *source UNUSED, int fd, uint32_t events UNUSED, void *context)
{
	uint64_t message[WORKER_MESSAGE_BYTES / sizeof(uint64_t)];
	ssize_t size = recv(fd, message, sizeof(message), MSG_DONTWAIT);
	struct worker *worker = context;

	/*
	 * Ignore ECONNRESET. It comes when a worker exits with unread messages, and the worker's
	 * last replies can still be read after it.
	 */
	if (size >= 0 || (errno != EAGAIN && errno != ECONNRESET))
		worker->reply(message, (size_t)MAX(size, 0), worker->context);
	return 0;
}

size_t workers_of_role(const struct workers *workers, const struct worker_role *role)
{
	const struct worker *worker;
	size_t count = 0;

	LIST_FOREACH(worker, &workers->list, list)
		count += worker->role == role;
	return count;
}

void workers_measure(const struct workers *workers, uint64_t *cpu_ns, uint64_t *memory_bytes)
{
	const struct worker *worker;

	LIST_FOREACH(worker, &workers->list, list) {
		struct timespec used;
		uint64_t anonymous_kb;
		char status[4096];
		clockid_t clock;

		if (!clock_getcpuclockid(worker->pid, &clock) && !clock_gettime(clock, &used))
			*cpu_ns += (uint64_t)used.tv_sec * NS_PER_S + (uint64_t)used.tv_nsec;
		if (!file_read_text(status, sizeof(status), "/proc/%d/status", worker->pid) &&
		    !file_field_u64(status, "RssAnon", &anonymous_kb))
			*memory_bytes += anonymous_kb * KIB;
	}
}

int worker_start(struct workers *workers, const struct worker_role *role, worker_reply_fn *reply,
		 void *context, struct worker **result)
{
	struct worker *worker;
	int ends[2], err;
	pid_t pid = 0;

	if (workers_of_role(workers, role) >= ROLE_WORKERS_MAX)
		return -EAGAIN;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;
	worker = calloc(1, sizeof(*worker));
	err = worker ? spawn(workers, role, ends[1], &pid) : -ENOMEM;
	close(ends[1]);
	if (err) {
		close(ends[0]);
		free(worker);
		return err;
	}
	*worker = (struct worker){
		workers, role, pid, pidfd_open(pid, 0), ends[0], .reply = reply, .context = context
	};
	err = worker->pidfd < 0 ? -errno : 0;
	LIST_INSERT_HEAD(&workers->list, worker, list);
	workers->count++;
	if (!err && workers->loop)
		err = sd_event_add_io(workers->loop, &worker->source, worker->socket, EPOLLIN,
				      on_message, worker);
	if (err < 0) {
		worker_stop(worker);
		return err;
	}
	*result = worker;
	return 0;
}

pid_t worker_pid(const struct worker *worker)
{
	return worker->pid;
}

static int send_message(int socket, const void *message, size_t size, int flags)
{
	return send(socket, message, size, MSG_NOSIGNAL | flags) < 0 ? -errno : 0;
}

static ssize_t receive_message(int socket, void *message, size_t size, int timeout_ms)
{
	struct pollfd readable = { .fd = socket, .events = POLLIN };
	ssize_t got = poll(&readable, 1, timeout_ms);

	if (!got)
		return -ETIMEDOUT;
	if (got > 0)
		got = recv(socket, message, size, MSG_DONTWAIT);
	return got < 0 ? -errno : got;
}

int worker_send(struct worker *worker, const void *message, size_t size)
{
	return send_message(worker->socket, message, size, MSG_DONTWAIT);
}

int worker_socket(const struct worker *worker)
{
	return worker->socket;
}

ssize_t worker_await(struct worker *worker, void *message, size_t size, int timeout_ms)
{
	return receive_message(worker->socket, message, size, timeout_ms) ?: -EPIPE;
}

void worker_stop(struct worker *worker)
{
	sd_event *loop;

	if (!worker)
		return;
	worker->source = sd_event_source_disable_unref(worker->source);
	close(worker->socket);
	loop = worker->workers->loop;
	if (loop && worker->role->joins_cgroups &&
	    sd_event_add_time_relative(loop, &worker->grace, CLOCK_MONOTONIC, GRACE_US,
				       GRACE_ACCURACY_US, on_grace_over, worker) >= 0)
		kill(worker->pid, SIGTERM);
	else
		force_end(worker);
	if (loop)
		sd_event_add_io(loop, &worker->source, worker->pidfd, EPOLLIN, on_ended, worker);
}

void workers_release(struct workers *workers)
{
	uint64_t deadline_ns = monotonic_ns() + EXIT_WAIT_NS;
	struct worker *worker, *next;

	LIST_FOREACH(worker, &workers->list, list)
		if (worker->grace)
			force_end(worker);
	for (worker = LIST_FIRST(&workers->list); worker; worker = next) {
		struct pollfd ended = { .fd = worker->pidfd, .events = POLLIN };

		next = LIST_NEXT(worker, list);
		poll(&ended, 1, (int)(minus(deadline_ns, monotonic_ns()) / NS_PER_MS));
		release(worker);
	}
}

int worker_main(const char *role_name)
{
	const struct worker_role *role;
	socklen_t size = sizeof(struct ucred);
	struct ucred agent;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/*
	 * Exit unless the parent is the socket's peer: the agent may have died before the prctl, or
	 * a user may have typed --worker.
	 */
	if (getsockopt(WORKER_SOCKET, SOL_SOCKET, SO_PEERCRED, &agent, &size) ||
	    agent.pid != getppid())
		return EXIT_FAILURE;
	registry_for_each(worker_roles, role) {
		if (!strcmp(role->name, role_name)) {
			prctl(PR_SET_NAME, role->comm);
			return role->main();
		}
	}
	return EXIT_FAILURE;
}

ssize_t worker_receive(void *message, size_t size, int timeout_ms)
{
	return receive_message(WORKER_SOCKET, message, size, timeout_ms);
}

int worker_take_descriptor(int agent_fd)
{
	int agent = pidfd_open(getppid(), 0), fd;

	if (agent < 0)
		return -errno;
	fd = pidfd_getfd(agent, agent_fd, 0);
	if (fd < 0)
		fd = -errno;
	close(agent);
	return fd;
}

int worker_reply(const void *message, size_t size)
{
	return send_message(WORKER_SOCKET, message, size, 0);
}

int worker_drop_privileges(void)
{
	close(WORKER_ITERATOR);
	close(WORKER_LOCK);
	close(WORKER_INSPECTOR);
	if (setgroups(0, NULL) || setresgid(WORKER_NOBODY_ID, WORKER_NOBODY_ID, WORKER_NOBODY_ID) ||
	    setresuid(WORKER_NOBODY_ID, WORKER_NOBODY_ID, WORKER_NOBODY_ID) ||
	    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		return -errno;
	/* With fs.suid_dumpable at 1, other processes of user nobody could take its descriptors. */
	if (prctl(PR_SET_DUMPABLE, 0, 0, 0, 0))
		return -errno;
	/* Changing the uid cleared the parent-death signal, so set it again. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return 0;
}

void worker_exempt_from_oom_killer(void)
{
	int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	dprintf(fd, "%d", OOM_SCORE_ADJ_MIN);
	close(fd);
}
