/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/fetcher.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "probe/cgroup.h"
#include "probe/process.h"
#include "util/file.h"
#include "util/text.h"

#define PENDING_SIGNALS "\nShdPnd:"

struct fetch_handle {
	struct fetcher *fetcher;
	struct worker *worker;
	struct pids_client pids;
	uint64_t file_id;
	uint32_t pid;
};

/* A process takes a while to die, and the signal shows as pending until it has been reaped. */
static bool is_killed(uint32_t pid)
{
	char status[4096];
	const char *pending;

	if (file_read_text(status, sizeof(status), "/proc/%u/status", pid))
		return true;
	pending = strstr(status, PENDING_SIGNALS);
	return pending &&
	       (strtoull(pending + strlen(PENDING_SIGNALS), NULL, 16) >> (SIGKILL - 1) & 1);
}

static void on_farewell(const void *message, size_t size, void *context)
{
	const struct fetch_handle *handle = context;
	struct prefetch *prefetch = handle->fetcher->prefetch;
	char cause[FETCH_CAUSE_BYTES] = "its worker died";

	if (size)
		text_copy(cause, MIN(size, sizeof(cause)), message);
	/* Killing a cgroup takes the worker with the reader, and leaves no time for last words. */
	if (!size && is_killed(handle->pid))
		cause[0] = '\0';
	if (!strcmp(cause, FETCH_DISMISSED))
		prefetch_worker_ended(
			prefetch, handle->file_id, PREFETCH_DISMISSED,
			"its worker was told to stop, as when the reader's service is stopped");
	else if (cause[0])
		prefetch_worker_ended(prefetch, handle->file_id, PREFETCH_FAILED, cause);
	else
		prefetch_worker_ended(prefetch, handle->file_id, PREFETCH_READER_LEFT,
				      "the reader has ended or moved");
}

static void on_near_pids_limit(void *context)
{
	const struct fetch_handle *handle = context;

	prefetch_worker_ended(handle->fetcher->prefetch, handle->file_id, PREFETCH_DISMISSED,
			      PIDS_NEAR_LIMIT);
}

/* By way of the process, since the thread's number alone may have become somebody else's. */
int fetch_read_cgroups(const struct fetch_target *target, char cgroups[FETCH_CGROUPS_BYTES])
{
	return file_read_text(cgroups, FETCH_CGROUPS_BYTES, "/proc/%u/task/%u/cgroup", target->pid,
			      target->thread);
}

/* Fills in target->cgroups. Returns 0, -EDQUOT if a pids.max is too near, or another -errno. */
static int watch_pids_limits(struct fetch_handle *handle, struct fetch_target *target)
{
	struct fetcher *fetcher = handle->fetcher;
	struct cgroup_folder folder;
	int err = fetch_read_cgroups(target, target->cgroups);

	err = err ?: cgroup_shared_for_pids(target->thread, &folder);
	if (err == -ENOENT || err == -ESRCH) {
		/* The reader has exited. The worker will join nothing, and report just that. */
		target->cgroups[0] = '\0';
		return 0;
	}
	if (err)
		return err == -ENOMEDIUM ? 0 : err;
	handle->pids = (struct pids_client){ .near_limit = on_near_pids_limit, .context = handle };
	return pids_watch_add(&fetcher->pids_watches, fetcher->workers->loop, &folder,
			      &handle->pids);
}

static void close_handle(void *context)
{
	struct fetch_handle *handle = context;

	pids_watch_remove(&handle->pids);
	worker_stop(handle->worker);
	free(handle);
}

static void *open_handle(void *context, const struct read_file *file, const char **cause)
{
	struct fetch_target target = { .cookie = file->cookie,
				       .inode_id = file->inode->node.key,
				       .ino = file->ino,
				       .pid = file->pid,
				       .flags = file->state.flags,
				       .thread = process_living_thread(file->pid) };
	struct fetch_handle *handle = calloc(1, sizeof(*handle));
	int err;

	if (!handle)
		return NULL;
	handle->fetcher = context;
	handle->file_id = file->node.key;
	handle->pid = file->pid;
	err = watch_pids_limits(handle, &target);
	if (!err)
		err = worker_start(handle->fetcher->workers, &fetch_role, on_farewell, handle,
				   &handle->worker);
	err = err ?: worker_send(handle->worker, &target, sizeof(target));
	if (!err)
		return handle;
	if (err == -EDQUOT)
		*cause = PIDS_NEAR_LIMIT;
	else
		*cause = err == -EAGAIN ? WORKERS_TOO_MANY : strerror(-err);
	close_handle(handle);
	return NULL;
}

static int fetch(void *context, const struct prefetch_order *order)
{
	const struct fetch_handle *handle = context;

	return worker_send(handle->worker, order, sizeof(*order));
}

static uint64_t memory_limit_bytes(void *context)
{
	const struct fetch_handle *handle = context;

	return cgroup_memory_limit(process_living_thread(handle->pid));
}

static void ask(void *context, const struct read_query *request)
{
	const struct fetcher *fetcher = context;

	querier_ask(fetcher->querier, request);
}

void fetcher_init(struct fetcher *fetcher, struct prefetch *prefetch, struct workers *workers,
		  const struct querier *querier)
{
	*fetcher = (struct fetcher){ .actor = { open_handle, fetch, close_handle, ask, fetcher,
						memory_limit_bytes },
				     .prefetch = prefetch,
				     .workers = workers,
				     .querier = querier };
}
