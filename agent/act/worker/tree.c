/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The tree worker. It joins a walker's cgroups, adopts its access to files, tracks its position,
 * and has a pool of threads read ahead of it.
 */
#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "act/tree_protocol.h"
#include "act/worker/tree_join.h"
#include "act/worker/tree_pool.h"
#include "act/worker/worker.h"
#include "probe_abi.h"
#include "util/text.h"

#define IDLE_NS (750 * NS_PER_MS)
/*
 * After a walker exits, the worker waits this long for its parent to start another, as xargs would.
 */
#define SUCCESSOR_NS (250 * NS_PER_MS)
/*
 * The agent sends limits at each tick. If none come for this long, it is stopped or starved, and
 * the worker exits.
 */
#define AGENT_SILENCE_MS 3000
#define REPORT_NS (50 * NS_PER_MS)
#define CGROUP_CHECK_NS (250 * NS_PER_MS)
/* Reads in flight and inotify are polled, which spares the walker a wake-up call for each file. */
#define POLL_NS (500 * NS_PER_US)
#define SEEKING_POLL_NS (2 * NS_PER_MS)
/* After this many inodes and directories without a disk read, the rest is assumed to be cached. */
#define CACHED_ITEMS 4096

enum {
	POLLED_AGENT,
	POLLED_SIGNALS,
	POLLED_WALKER,
	POLLED_INOTIFY,
	POLLED_COUNT,
};

struct tree_worker {
	struct tree_target target;
	struct tree_io io;
	struct tree_walk walk;
	struct tree_pool pool;
	struct pollfd polled[POLLED_COUNT];
	int lineage[LINEAGE_MAX]; /* pidfds of the walker and its ancestors, or -1 */
	size_t youngest; /* index of the first of those that is not known to have exited */
	uint64_t paused_ns;
	uint64_t progress_ns;
	uint64_t limits_ns;
	uint64_t report_ns;
	uint64_t cgroup_check_ns;
	uint64_t checked_items;
	long checked_blocks;
	bool missed; /* the walker has had a miss since the last finds_all_cached() check */
};

static void end(struct tree_worker *worker, enum tree_end how, const char *cause)
{
	struct tree_report *report = &worker->walk.report;

	if (report->end != TREE_RUNNING)
		return;
	report->end = how;
	text_copy(report->cause, sizeof(report->cause), cause);
}

static void note_progress(struct tree_worker *worker, uint64_t time_ns)
{
	worker->progress_ns = MAX(worker->progress_ns, time_ns);
	if (worker->pool.paused && time_ns > worker->paused_ns) {
		worker->pool.paused = false;
		worker->walk.changed = true;
	}
}

static void take_messages(struct tree_worker *worker, uint64_t now_ns)
{
	struct tree_message message;
	ssize_t size;

	while ((size = worker_receive(&message, sizeof(message), 0)) > 0) {
		if (message.type == TREE_LIMITS) {
			worker->walk.limits = message.limits;
			worker->walk.changed = true;
			worker->limits_ns = now_ns;
		} else {
			/* Scope, policy and limits are this device's. No thread reads data yet. */
			if (message.miss.kind == MISS_DATA && !worker->io.view.layer_bdi[0])
				memcpy(worker->io.view.layer_bdi, message.miss.bdi,
				       EVENT_BDI_BYTES);
			walk_note_miss(&worker->walk, &message.miss);
			note_progress(worker, message.miss.time_ns);
			worker->missed = true;
		}
	}
	if (size != -ETIMEDOUT && size != -EINTR)
		end(worker, TREE_FINISHED, "the agent has gone");
}

/*
 * Reads inotify events and returns whether there were any. It reads only one buffer, so that a
 * flood of events cannot stall the loop.
 */
static bool take_uses(struct tree_worker *worker, uint64_t now_ns)
{
	static char buffer[64 * KIB] __attribute__((aligned(__alignof__(struct inotify_event))));
	ssize_t size = read(worker->io.inotify, buffer, sizeof(buffer));
	uint64_t visits = worker->walk.visits;
	const struct inotify_event *event;

	for (ssize_t at = 0; at < size; at += (ssize_t)(sizeof(*event) + event->len)) {
		event = (const void *)(buffer + at);
		if (event->len &&
		    (event->mask & (event->mask & IN_ISDIR ? IN_OPEN : IN_CLOSE_NOWRITE)))
			walk_note_use(&worker->walk, event->wd, event->name);
	}
	if (worker->walk.visits != visits)
		note_progress(worker, now_ns);
	return size > 0;
}

static bool has_exited(int pidfd)
{
	return pidfd < 0 || poll(&(struct pollfd){ .fd = pidfd, .events = POLLIN }, 1, 0) > 0;
}

/*
 * When a walker exits, the pool is paused, which closes its files. The worker then watches the
 * parent, which may start another walker.
 */
static void follow_lineage(struct tree_worker *worker, uint64_t now_ns)
{
	while (worker->youngest < LINEAGE_MAX && has_exited(worker->lineage[worker->youngest])) {
		worker->youngest++;
		worker->pool.paused = true;
		worker->paused_ns = now_ns;
	}
	if (worker->youngest == LINEAGE_MAX)
		end(worker, TREE_FINISHED, "the walker has ended");
	else
		worker->polled[POLLED_WALKER].fd = worker->lineage[worker->youngest];
}

static bool finds_all_cached(struct tree_worker *worker)
{
	const struct tree_report *report = &worker->walk.report;
	const uint64_t items = report->inodes + report->directories;
	struct rusage usage;
	bool cached;

	if (items - worker->checked_items < CACHED_ITEMS || getrusage(RUSAGE_SELF, &usage))
		return false;
	cached = usage.ru_inblock == worker->checked_blocks && !worker->missed;
	worker->missed = false;
	worker->checked_items = items;
	worker->checked_blocks = usage.ru_inblock;
	return cached;
}

static void check_for_end(struct tree_worker *worker, uint64_t now_ns)
{
	if (worker->polled[POLLED_SIGNALS].revents)
		end(worker, TREE_DISMISSED,
		    "its worker was told to stop, as when the walker's service is stopped");
	if (worker->pool.paused && now_ns - worker->paused_ns > SUCCESSOR_NS)
		end(worker, TREE_FINISHED, "the walker has ended");
	if (minus(now_ns, worker->progress_ns) > IDLE_NS)
		end(worker, TREE_FINISHED, "the walker has stopped");
	if (now_ns - worker->limits_ns > AGENT_SILENCE_MS * NS_PER_MS)
		end(worker, TREE_FINISHED, "its worker had no word from the agent");
	if (!worker->walk.limits.unused_bytes)
		end(worker, TREE_FINISHED, "memory is short");
	if (worker->walk.give_up)
		end(worker, worker->walk.backs_off ? TREE_DISMISSED : TREE_FINISHED,
		    worker->walk.give_up);
	if (finds_all_cached(worker))
		end(worker, TREE_FINISHED, "what lies ahead is cached");
	if (now_ns - worker->cgroup_check_ns > CGROUP_CHECK_NS && worker->youngest < LINEAGE_MAX) {
		worker->cgroup_check_ns = now_ns;
		if (tree_walker_has_moved(&worker->target,
					  worker->target.walker.lineage[worker->youngest]))
			end(worker, TREE_FINISHED, "the walker has moved to another cgroup");
	}
}

/* One turn of the loop, under the lock. Returns whether to poll soon instead of waiting. */
static bool take_turn(struct tree_worker *worker, uint64_t now_ns)
{
	struct tree_pool *pool = &worker->pool;
	bool used = take_uses(worker, now_ns);
	uint32_t round = worker->walk.round;

	if (worker->polled[POLLED_AGENT].revents)
		take_messages(worker, now_ns);
	if (worker->polled[POLLED_WALKER].revents) {
		/*
		 * Drain the exited walker's last events, so that they are not mistaken for a
		 * successor's.
		 */
		take_uses(worker, now_ns);
		follow_lineage(worker, monotonic_ns());
	}
	check_for_end(worker, monotonic_ns());
	pool->paused |= worker->walk.report.end != TREE_RUNNING;
	pool_collect(pool);
	if (pool->paused)
		return pool_is_busy(pool);
	walk_plan(&worker->walk, !pool->running);
	pool_dispatch(pool);
	return used || pool_is_busy(pool) ||
	       (worker->walk.changed && worker->walk.round != round) ||
	       (worker->walk.next_job < worker->walk.job_count &&
		worker->walk.limits.in_flight_bytes);
}

static void follow(struct tree_worker *worker)
{
	struct tree_report report = { 0 };
	bool busy = true;

	worker->progress_ns = worker->limits_ns = worker->cgroup_check_ns = monotonic_ns();
	follow_lineage(worker, worker->progress_ns);
	/* The agent may not have sent the first limits yet, and nothing is allowed without them. */
	poll(&worker->polled[POLLED_AGENT], 1, AGENT_SILENCE_MS);
	take_messages(worker, worker->progress_ns);
	while (report.end == TREE_RUNNING) {
		uint64_t now_ns = monotonic_ns(), wait_ns;

		pthread_mutex_lock(&worker->pool.lock);
		busy = take_turn(worker, now_ns);
		report = worker->walk.report;
		text_copy(report.order, sizeof(report.order),
			  habits_order_name(&worker->walk.habits));
		wait_ns = worker->walk.limits.seeks ? SEEKING_POLL_NS : POLL_NS;
		pthread_mutex_unlock(&worker->pool.lock);
		/* Report even without news, since the agent ends a worker that is silent. */
		if (report.end != TREE_RUNNING || now_ns - worker->report_ns > REPORT_NS) {
			worker->report_ns = now_ns;
			worker_reply(&report, sizeof(report));
		}
		worker->polled[POLLED_INOTIFY].fd = busy ? -1 : worker->io.inotify;
		if (report.end == TREE_RUNNING)
			ppoll(worker->polled, POLLED_COUNT,
			      &(struct timespec){ .tv_nsec = (long)(busy ? wait_ns : REPORT_NS) },
			      NULL);
	}
}

/* Whoever stops the walker's service signals everything in its cgroup, with one of these. */
static int expect_dismissal(void)
{
	static const int numbers[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT };
	sigset_t signals;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaddset(&signals, numbers[i]);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signalfd(-1, &signals, SFD_CLOEXEC);
}

/* Maps the agent's filter for as long as the worker lives. Returns 0 or -errno. */
static int map_filter(int agent_fd, const struct path_filter **filter)
{
	int fd = worker_take_descriptor(agent_fd), err;

	if (fd < 0)
		return fd;
	*filter = mmap(NULL, (size_t)lseek(fd, 0, SEEK_END), PROT_READ, MAP_PRIVATE, fd, 0);
	err = *filter == MAP_FAILED ? -errno : 0;
	close(fd);
	return err;
}

static int serve(void)
{
	static struct tree_worker worker = { .pool = { PTHREAD_MUTEX_INITIALIZER,
						       PTHREAD_COND_INITIALIZER } };
	struct tree_report *report = &worker.walk.report;
	const char *step = "read the policy";
	int err;

	if (worker_receive(&worker.target, sizeof(worker.target), AGENT_SILENCE_MS) !=
	    (ssize_t)sizeof(worker.target))
		return EXIT_FAILURE;
	/* Its memory is charged to the walker, and an arena for each thread would multiply it. */
	mallopt(M_ARENA_MAX, 1);
	for (size_t i = 0; i < LINEAGE_MAX; i++)
		worker.lineage[i] = pidfd_open((pid_t)worker.target.walker.lineage[i], 0);
	for (size_t i = 0; i < POLLED_COUNT; i++)
		worker.polled[i] = (struct pollfd){ .fd = -1, .events = POLLIN };
	worker.polled[POLLED_AGENT].fd = WORKER_SOCKET;
	worker.polled[POLLED_SIGNALS].fd = expect_dismissal();
	err = map_filter(worker.target.filter_fd, &worker.io.filter);
	err = err ?: tree_join(&worker.target, &worker.io.view, &step);
	if (err) {
		report->end = err == -ESRCH ? TREE_FINISHED : TREE_FAILED;
		snprintf(report->cause, sizeof(report->cause), "cannot %s: %s", step,
			 strerror(-err));
		worker_reply(report, sizeof(*report));
		return EXIT_FAILURE;
	}
	worker.io.mount_id = worker.target.walker.mount_id;
	tree_io_start_watching(&worker.io);
	worker.walk.index.inotify = worker.io.inotify;
	worker.pool.walk = &worker.walk;
	worker.pool.io = &worker.io;
	follow(&worker);
	/* Other threads may still be running, or hanging in a disk. */
	_exit(EXIT_SUCCESS);
}

const struct worker_role tree_role = { "tree", PREFETCH_WORKER_COMM, serve, .joins_cgroups = true,
				       .threads = POOL_THREADS_MAX };
REGISTER(worker_roles, tree_role);
