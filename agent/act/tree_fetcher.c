/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/tree_fetcher.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/watched_worker.h"
#include "probe/process.h"
#include "util/file.h"
#include "util/text.h"

struct tree_handle {
	struct tree_fetcher *fetcher;
	struct worker *worker;
	struct pids_client pids;
	uint64_t key;
	int filter_fd;
};

static void report_dismissal(const struct tree_handle *handle, const char *cause)
{
	struct tree_report report = { .end = TREE_DISMISSED };

	text_copy(report.cause, sizeof(report.cause), cause);
	trees_report(handle->fetcher->trees, handle->key, &report);
}

static void on_report(const void *message, size_t size, void *context)
{
	const struct tree_handle *handle = context;
	struct tree_report report;

	if (size != sizeof(report)) {
		report_dismissal(handle, "its worker was killed");
		return;
	}
	memcpy(&report, message, size);
	report.order[sizeof(report.order) - 1] = '\0';
	report.cause[sizeof(report.cause) - 1] = '\0';
	trees_report(handle->fetcher->trees, handle->key, &report);
}

static void on_near_pids_limit(void *context)
{
	report_dismissal(context, PIDS_NEAR_LIMIT);
}

/*
 * Fills in the rest of @target from the oldest living process in walker.lineage, and starts the
 * worker for it. Returns 0, -ESRCH if all of those processes have exited, or another -errno.
 */
static int start_for_eldest(struct tree_handle *handle, struct tree_target *target)
{
	struct watched_worker_setup setup = { .role = &tree_role,
					      .reply = on_report,
					      .near_limit = on_near_pids_limit,
					      .context = handle,
					      .message = target,
					      .message_bytes = sizeof(*target) };
	struct tree_fetcher *fetcher = handle->fetcher;

	for (size_t i = LINEAGE_MAX; i--;) {
		int err;

		target->pid = target->walker.lineage[i];
		if (!target->pid)
			continue;
		setup.thread = target->thread = process_living_thread(target->pid);
		err = file_read_text(target->cgroups, sizeof(target->cgroups),
				     "/proc/%u/task/%u/cgroup", target->pid, target->thread);
		err = err   ?:
			      watched_worker_start(fetcher->workers, &setup, &handle->pids,
						   &handle->worker);
		if (!watched_worker_program_is_gone(err))
			return err;
	}
	return -ESRCH;
}

static void close_handle(void *context)
{
	struct tree_handle *handle = context;

	pids_watch_remove(&handle->pids);
	worker_stop(handle->worker);
	if (handle->filter_fd >= 0)
		close(handle->filter_fd);
	free(handle);
}

static void *open_handle(void *context, uint64_t key, const struct walker_identity *walker,
			 const struct path_filter *filter, const char **cause)
{
	struct tree_handle *handle = calloc(1, sizeof(*handle));
	struct tree_target target = { .walker = *walker };
	struct tree_fetcher *fetcher = context;
	int err;

	if (!handle)
		return NULL;
	*handle = (struct tree_handle){ .fetcher = fetcher, .key = key };
	handle->filter_fd = target.filter_fd =
		file_in_memory("pagepilot-filter", filter, path_filter_size(filter->count));
	err = handle->filter_fd < 0 ? handle->filter_fd : start_for_eldest(handle, &target);
	if (!err)
		return handle;
	*cause = watched_worker_error(err, "");
	close_handle(handle);
	return NULL;
}

static int send_limits(void *context, const struct tree_limits *limits)
{
	const struct tree_message message = { .type = TREE_LIMITS, .limits = *limits };
	const struct tree_handle *handle = context;

	return worker_send(handle->worker, &message,
			   offsetof(struct tree_message, limits) + sizeof(*limits));
}

static int send_miss(void *context, const struct tree_miss *miss)
{
	struct tree_message message = { .type = TREE_MISS };
	const struct tree_handle *handle = context;

	memcpy(&message.miss, miss, tree_miss_size(miss));
	return worker_send(handle->worker, &message,
			   offsetof(struct tree_message, miss) + tree_miss_size(miss));
}

void tree_fetcher_init(struct tree_fetcher *fetcher, struct trees *trees, struct workers *workers)
{
	*fetcher = (struct tree_fetcher){ .actor = { open_handle, send_limits, send_miss,
						     close_handle, fetcher },
					  .trees = trees,
					  .workers = workers };
}
