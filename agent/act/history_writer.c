/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/history_writer.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "history/store.h"
#include "util/log.h"

/*
 * Each write ends in a sync, so the writer pauses this long between batches. Repeated changes to an
 * entry during the pause then cost one write.
 */
#define PAUSE_NS (2 * NS_PER_S)

/*
 * Warns of a failure, unless the previous one had the same cause. An entry that could not be
 * written stays in memory, and the write is tried again when the entry next changes.
 */
static void note_result(struct history_writer *writer, int err)
{
	if (err && err != writer->last_err)
		log_warn(
			"cannot write to the history in %s: %s; what is learned now will not outlast the agent",
			writer->path, strerror(-err));
	if (err || writer->request.entry_fd >= 0)
		writer->last_err = err;
	if (writer->request.entry_fd >= 0)
		close(writer->request.entry_fd);
	writer->request.entry_fd = -1;
}

static void stop(struct history_writer *writer)
{
	worker_stop(writer->worker);
	writer->worker = NULL;
	writer->idle_ns = monotonic_ns();
}

static void send_next(struct history_writer *writer)
{
	struct store_request *request = &writer->request;
	const struct catalog_item *item;
	int err;

	while (catalog_next_change(writer->catalog, &request->id)) {
		item = catalog_find(writer->catalog, request->id);
		request->entry_fd = item ? store_memory_file(item->entry) : -1;
		err = item && request->entry_fd < 0 ?
			      request->entry_fd :
			      worker_send(writer->worker, request, sizeof(*request));
		if (!err)
			return;
		note_result(writer, err);
	}
	stop(writer);
}

static void on_result(const void *message, size_t size, void *context)
{
	struct history_writer *writer = context;

	if (size == sizeof(int)) {
		note_result(writer, *(const int *)message);
		send_next(writer);
	} else {
		note_result(writer, -EPIPE);
		stop(writer);
	}
}

static void start(struct history_writer *writer)
{
	int err;

	if (writer->worker || !table_count(&writer->catalog->changes))
		return;
	writer->request = (struct store_request){ .store_fd = writer->store_fd, .entry_fd = -1 };
	writer->idle_ns = monotonic_ns();
	err = worker_start(writer->workers, &store_role, on_result, writer, &writer->worker);
	if (err)
		note_result(writer, err);
	else
		send_next(writer);
}

void history_writer_poll(struct history_writer *writer)
{
	if (!writer->idle_ns || monotonic_ns() - writer->idle_ns >= PAUSE_NS)
		start(writer);
}

void history_writer_flush(struct history_writer *writer, uint64_t deadline_ns)
{
	start(writer);
	while (writer->worker) {
		int result = 0, timeout_ms = (int)(minus(deadline_ns, monotonic_ns()) / NS_PER_MS);
		ssize_t size = worker_await(writer->worker, &result, sizeof(result), timeout_ms);

		if (size < 0) {
			note_result(writer, (int)size);
			stop(writer);
		} else {
			on_result(&result, (size_t)size, writer);
		}
	}
}
