/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Workers do whatever can block: each is a child process, since a thread that hangs in a file
 * system would keep the whole agent from ending. The agent itself never holds another's file.
 */
#pragma once

#include <sys/queue.h>
#include <systemd/sd-event.h>

#include "util/base.h"
#include "util/registry.h"

#define WORKER_OPTION "--worker"
#define WORKER_MESSAGE_BYTES 8192

/* What a worker starts with. Its standard streams are /dev/null, and it dies with the agent. */
enum {
	WORKER_SOCKET = 3, /* SOCK_SEQPACKET, to the agent */
	WORKER_ITERATOR, /* for probe/open_files.h */
	WORKER_LOCK, /* for act/state_dir.h */
};

/* Added with REGISTER(worker_roles, ...). */
struct worker_role {
	const char *name;
	const char *comm;
	int (*main)(void); /* returns the exit status */
	bool joins_cgroups; /* with cgroup_join(); it must then end on SIGTERM */
};

struct worker;

struct workers {
	sd_event *loop; /* NULL if the caller uses worker_await() alone */
	int iterator_fd;
	int lock_fd;
	size_t count; /* with those that were stopped but hang */
	LIST_HEAD(, worker) list;
};

/* A size of 0 means that the worker has ended, and must now be given to worker_stop(). */
typedef void worker_reply_fn(const void *message, size_t size, void *context);

#define WORKERS_TOO_MANY "there are too many workers or processes"

/* -EAGAIN if there are too many. */
int worker_start(struct workers *workers, const struct worker_role *role, worker_reply_fn *reply,
		 void *context, struct worker **worker);

/* With those that were stopped but hang. */
size_t workers_of_role(const struct workers *workers, const struct worker_role *role);

/* Never waits: -EAGAIN if the worker is far behind. */
int worker_send(struct worker *worker, const void *message, size_t size);

/* Waits for one message. Returns its size, or -errno. */
ssize_t worker_await(struct worker *worker, void *message, size_t size, int timeout_ms);

/*
 * Ends it, and reaps it later. One that hangs in another program's cgroups is moved out of them.
 * Takes NULL, and may be called from the worker's own reply function.
 */
void worker_stop(struct worker *worker);

/* After every worker_stop(): waits a moment for them to go, and abandons any that hang. */
void workers_release(struct workers *workers);

/* The worker's side. worker_receive() returns the size, 0 if the agent is gone, or -errno. */
int worker_main(const char *role_name);
ssize_t worker_receive(void *message, size_t size, int timeout_ms);
int worker_reply(const void *message, size_t size);

/* Makes the calling worker nobody, for good, and closes what needs root. Returns 0 or -errno. */
int worker_drop_privileges(void);
