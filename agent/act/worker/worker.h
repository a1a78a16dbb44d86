/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Workers do whatever can block: each is a child process, since a thread that hangs in a file
 * system would keep the whole agent from ending. The agent itself never holds another program's
 * file open.
 */
#pragma once

#include <sys/queue.h>
#include <systemd/sd-event.h>

#include "act/pids_watch.h"
#include "util/base.h"
#include "util/registry.h"

#define WORKER_OPTION "--worker"
#define WORKER_MESSAGE_BYTES 8192
#define WORKER_NOBODY_ID 65534

/*
 * The descriptors that a worker starts with. Its standard streams are /dev/null, and it dies with
 * the agent.
 */
enum {
	WORKER_SOCKET = 3, /* SOCK_SEQPACKET, to the agent */
	WORKER_ITERATOR, /* for probe/open_files.h */
	WORKER_LOCK, /* for act/state_dir.h */
	WORKER_INSPECTOR, /* for act/worker/reader_view.h */
};

/* Added with REGISTER(worker_roles, ...). */
struct worker_role {
	const char *name;
	const char *comm;
	int (*main)(void); /* returns the exit status */
	bool joins_cgroups; /* it calls cgroup_join(), and must therefore end on SIGTERM */
	unsigned int threads; /* the most that it creates, besides its first */
};

struct worker;

struct workers {
	sd_event *loop; /* NULL if the caller uses worker_await() alone */
	int iterator_fd;
	int lock_fd;
	int inspector_fd; /* the BPF program inspect_inode; 0 if no role will need it */
	size_t count; /* includes stopped workers that have not exited yet */
	LIST_HEAD(, worker) list;
	struct pids_watches pids_watches; /* for those that join cgroups */
};

/* A size of 0 means that the worker has ended, and must now be given to worker_stop(). */
typedef void worker_reply_fn(const void *message, size_t size, void *context);

#define WORKERS_TOO_MANY "there are too many workers or processes"

/*
 * Spawns a worker, whose messages go to @reply. Returns 0, -EAGAIN if there are too many, or
 * -errno.
 */
int worker_start(struct workers *workers, const struct worker_role *role, worker_reply_fn *reply,
		 void *context, struct worker **worker);

/* Counts a role's workers, including stopped ones that have not exited yet. */
size_t workers_of_role(const struct workers *workers, const struct worker_role *role);

/* Adds the workers' CPU time, and their resident anonymous memory, to the two sums. */
void workers_measure(const struct workers *workers, uint64_t *cpu_ns, uint64_t *memory_bytes);

pid_t worker_pid(const struct worker *worker);

/* Sends without blocking. Returns 0, -EAGAIN if the worker's socket is full, or another -errno. */
int worker_send(struct worker *worker, const void *message, size_t size);

/* The agent's end of the socket, for act/worker/pass_fd.h. worker_stop() closes it. */
int worker_socket(const struct worker *worker);

/* Waits for one message. Returns its size, or -errno. */
ssize_t worker_await(struct worker *worker, void *message, size_t size, int timeout_ms);

/*
 * Kills @worker, which is reaped and freed later; the caller must not use it again. A worker that
 * hangs in another program's cgroups is moved out of them. @worker may be NULL. This may be called
 * from the worker's own reply function.
 */
void worker_stop(struct worker *worker);

/*
 * Call this once all workers are stopped. It waits briefly for them to exit, and frees them even if
 * they hang.
 */
void workers_release(struct workers *workers);

/*
 * The functions from here on run in the worker process. worker_main() runs the named role, and
 * returns its exit status.
 */
int worker_main(const char *role_name);
/* Waits for a message from the agent. Returns its size, 0 if the agent is gone, or -errno. */
ssize_t worker_receive(void *message, size_t size, int timeout_ms);
/* Returns a copy of one of the agent's descriptors, or -errno. Only while the worker is root. */
int worker_take_descriptor(int agent_fd);
/* Sends a message to the agent. Returns 0 or -errno. */
int worker_reply(const void *message, size_t size);

/*
 * Switches permanently to user nobody, and closes every inherited descriptor except WORKER_SOCKET
 * and the standard streams. Returns 0 or -errno.
 */
int worker_drop_privileges(void);

/*
 * Call this before joining a reader's cgroups. Killing a worker frees next to nothing there, and
 * systemd stops a unit in which any process was OOM-killed. Without CAP_SYS_RESOURCE this has no
 * effect, and the worker keeps the agent's score.
 */
void worker_exempt_from_oom_killer(void);
