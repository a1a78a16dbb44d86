/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/fetcher.h"

#include <errno.h>
#include <linux/ioprio.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/fetch_protocol.h"
#include "act/watched_worker.h"
#include "act/worker/pass_fd.h"
#include "probe/cgroup.h"
#include "probe/process.h"
#include "util/file.h"
#include "util/text.h"

#define PENDING_SIGNALS "\nShdPnd:"

/* A worker is stopped and freed when its last handle is closed. */
struct fetch_worker {
	struct fetcher *fetcher;
	struct worker *process;
	struct pids_client pids;
	struct fetch_setup setup;
	uint64_t disk_key;
	bool ending; /* its clients are being told that it has ended, so it takes no more files */
	LIST_HEAD(, fetch_handle) handles;
	LIST_ENTRY(fetch_worker) list;
};

struct fetch_handle {
	struct fetch_worker *worker;
	struct worker *opener; /* NULL once the worker has the file */
	struct prefetch_client *client;
	uint64_t id;
	uint32_t pid;
	LIST_ENTRY(fetch_handle) list;
};

/* The path includes the pid, since another process may have reused the thread's ID. */
int fetch_read_cgroups(const struct fetch_reader *reader, char cgroups[FETCH_CGROUPS_BYTES])
{
	return file_read_text(cgroups, FETCH_CGROUPS_BYTES, "/proc/%u/task/%u/cgroup", reader->pid,
			      reader->thread);
}

/*
 * Whether the process is gone or has been sent SIGKILL. A process takes a while to die, and the
 * signal shows as pending until the process has been reaped.
 */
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

static void release_if_unused(struct fetch_worker *worker)
{
	if (!LIST_EMPTY(&worker->handles) || worker->ending)
		return;
	pids_watch_remove(&worker->pids);
	worker_stop(worker->process);
	LIST_REMOVE(worker, list);
	free(worker);
}

static void close_handle(void *context)
{
	struct fetch_handle *handle = context;
	struct fetch_worker *worker = handle->worker;
	const struct fetch_request request = { .id = handle->id, .command = FETCH_CLOSE };

	worker_stop(handle->opener);
	LIST_REMOVE(handle, list);
	free(handle);
	/*
	 * If the socket is full, this request is dropped, and the worker closes the file after its
	 * idle timeout instead.
	 */
	if (!LIST_EMPTY(&worker->handles))
		worker_send(worker->process, &request, sizeof(request));
	release_if_unused(worker);
}

/* Tells the client that prefetching has ended. The client then closes @handle. */
static void end_handle(struct fetch_handle *handle, enum fetch_status status, const char *cause)
{
	struct prefetch_client *client = handle->client;

	/*
	 * Killing a cgroup kills the worker together with the reader, before the worker can reply.
	 * So if the reader was killed, report its exit rather than a failure.
	 */
	if (status == FETCH_READER_LEFT || (status == FETCH_FAILED && is_killed(handle->pid)))
		client->ended(client, PREFETCH_READER_LEFT, PREFETCH_READER_LEFT_TEXT);
	else
		client->ended(client, status == FETCH_FAILED ? PREFETCH_FAILED : PREFETCH_DISMISSED,
			      cause);
}

static void end_worker(struct fetch_worker *worker, enum fetch_status status, const char *cause)
{
	struct fetch_handle *handle, *next;

	worker->ending = true;
	for (handle = LIST_FIRST(&worker->handles); handle; handle = next) {
		next = LIST_NEXT(handle, list);
		end_handle(handle, status, cause);
	}
	worker->ending = false;
	release_if_unused(worker);
}

/* Decodes a reply. If the worker or opener ended without one, returns a failure. */
static struct fetch_reply reply_of(const void *message, size_t size)
{
	struct fetch_reply reply = { .status = FETCH_FAILED, .cause = "its worker died" };

	if (size == sizeof(reply))
		memcpy(&reply, message, size);
	reply.cause[sizeof(reply.cause) - 1] = '\0';
	if (reply.status == FETCH_DISMISSED)
		text_copy(reply.cause, sizeof(reply.cause),
			  "its worker was told to stop, as when the reader's service is stopped");
	return reply;
}

static void on_worker_reply(const void *message, size_t size, void *context)
{
	const struct fetch_reply reply = reply_of(message, size);
	struct fetch_worker *worker = context;
	struct fetch_handle *handle;

	if (!reply.id) {
		end_worker(worker, reply.status, reply.cause);
		return;
	}
	LIST_FOREACH(handle, &worker->handles, list)
		if (handle->id == reply.id)
			break;
	if (handle && reply.status != FETCH_SUBMITTED)
		end_handle(handle, reply.status, reply.cause);
	else if (handle && handle->client->submitted)
		handle->client->submitted(handle->client, reply.data_byte);
}

static void on_opener_reply(const void *message, size_t size, void *context)
{
	const struct fetch_reply reply = reply_of(message, size);
	struct fetch_handle *handle = context;

	worker_stop(handle->opener);
	handle->opener = NULL;
	if (reply.status != FETCH_OPENED)
		end_handle(handle, reply.status, reply.cause);
}

static void on_near_pids_limit(void *context)
{
	end_worker(context, FETCH_DISMISSED, PIDS_NEAR_LIMIT);
}

/* Returns 0, -EDQUOT if the reader's cgroups are too close to a pids.max, or another -errno. */
static int start_worker(struct fetch_worker *worker)
{
	struct fetcher *fetcher = worker->fetcher;
	const struct watched_worker_setup setup = { .role = &fetch_role,
						    .thread = worker->setup.reader.thread,
						    .reply = on_worker_reply,
						    .near_limit = on_near_pids_limit,
						    .context = worker,
						    .message = &worker->setup,
						    .message_bytes = sizeof(worker->setup) };

	return watched_worker_start(fetcher->workers, &setup, &worker->pids, &worker->process);
}

/* Finds or starts the worker for @reader. Returns 0 or -errno, as start_worker() does. */
static int get_worker(struct fetcher *fetcher, struct fetch_reader reader, uint64_t disk_key,
		      struct fetch_worker **result)
{
	struct fetch_setup setup = {
		.reader = reader,
		.io_priority = (int)syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, reader.thread),
	};
	int err = fetch_read_cgroups(&reader, setup.cgroups);
	struct fetch_worker *worker;

	if (err)
		return err;
	LIST_FOREACH(worker, &fetcher->list, list)
		if (worker->disk_key == disk_key &&
		    worker->setup.io_priority == setup.io_priority &&
		    !strcmp(worker->setup.cgroups, setup.cgroups) && !worker->ending)
			break;
	if (!worker) {
		worker = malloc(sizeof(*worker));
		if (!worker)
			return -ENOMEM;
		*worker = (struct fetch_worker){ .fetcher = fetcher,
						 .setup = setup,
						 .disk_key = disk_key };
		LIST_INSERT_HEAD(&fetcher->list, worker, list);
		err = start_worker(worker);
	}
	if (err)
		release_if_unused(worker);
	else
		*result = worker;
	return err;
}

static int start_opener(struct fetch_handle *handle, const struct read_file *file,
			struct fetch_reader reader)
{
	const struct fetch_worker *worker = handle->worker;
	const struct fetch_target target = { .id = handle->id,
					     .cookie = file->cookie,
					     .inode_id = file->inode->node.key,
					     .ino = file->ino,
					     .reader = reader,
					     .flags = file->state.flags };
	struct fetch_request request = { .id = handle->id, .command = FETCH_EXPECT };
	int err;

	if (!handle->client->shared)
		request.reader = reader;
	err = worker_send(worker->process, &request, sizeof(request));
	err = err   ?:
		      worker_start(worker->fetcher->workers, &fetch_opener_role, on_opener_reply,
				   handle, &handle->opener);
	return err   ?:
		       pass_fd_send(worker_socket(handle->opener), &target, sizeof(target),
				    worker_socket(worker->process));
}

static void *open_handle(void *context, const struct read_file *file,
			 struct prefetch_client *client, const char **cause)
{
	const struct fetch_reader reader = { file->pid, process_living_thread(file->pid) };
	struct fetch_handle *handle = calloc(1, sizeof(*handle));
	struct fetcher *fetcher = context;
	int err;

	if (!handle)
		return NULL;
	*handle = (struct fetch_handle){ .client = client,
					 .id = ++fetcher->last_id,
					 .pid = file->pid };
	err = get_worker(fetcher, reader, host_disk_key(fetcher->host, file->device->facts.bdi),
			 &handle->worker);
	if (err) {
		free(handle);
	} else {
		LIST_INSERT_HEAD(&handle->worker->handles, handle, list);
		err = start_opener(handle, file, reader);
		if (!err)
			return handle;
		close_handle(handle);
	}
	*cause = watched_worker_error(err, NULL);
	return NULL;
}

static int fetch(void *context, const struct prefetch_order *order)
{
	const struct fetch_handle *handle = context;
	const struct fetch_request request = { .id = handle->id,
					       .command = FETCH_READ,
					       .order = *order };

	return handle->opener ? -EAGAIN :
				worker_send(handle->worker->process, &request, sizeof(request));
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

void fetcher_init(struct fetcher *fetcher, const struct host *host, struct workers *workers,
		  const struct querier *querier)
{
	*fetcher = (struct fetcher){ .actor = { open_handle, fetch, close_handle, ask, fetcher,
						memory_limit_bytes },
				     .host = host,
				     .workers = workers,
				     .querier = querier };
}
