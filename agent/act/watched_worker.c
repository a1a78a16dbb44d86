/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/watched_worker.h"

#include <errno.h>
#include <string.h>

int watched_worker_start(struct workers *workers, const struct watched_worker_setup *setup,
			 struct pids_client *client, struct worker **worker)
{
	struct worker *started = NULL;
	struct cgroup_folder folder;
	int err = cgroup_shared_for_pids(setup->thread, &folder);

	*client = (struct pids_client){ .near_limit = setup->near_limit,
					.context = setup->context,
					.threads = setup->role->threads };
	if (!err)
		err = pids_watch_add(&workers->pids_watches, workers->loop, &folder, client);
	/* -ENOMEDIUM means that there is no limit to watch. */
	if (!err || err == -ENOMEDIUM)
		err = worker_start(workers, setup->role, setup->reply, setup->context, &started);
	err = err ?: worker_send(started, setup->message, setup->message_bytes);
	if (err) {
		pids_watch_remove(client);
		worker_stop(started);
	} else {
		*worker = started;
	}
	return err;
}

bool watched_worker_program_is_gone(int err)
{
	return err == -ENOENT || err == -ESRCH;
}

const char *watched_worker_error(int err, const char *gone)
{
	if (watched_worker_program_is_gone(err))
		return gone;
	if (err == -EDQUOT)
		return PIDS_NEAR_LIMIT;
	return err == -EAGAIN ? WORKERS_TOO_MANY : strerror(-err);
}
