/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/replayer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "history/store.h"
#include "util/text.h"

struct replay_job {
	struct replayer *replayer;
	uint64_t tag;
	struct worker *worker;
	struct pids_client pids;
	int list_fd;
	struct replay_progress progress;
};

static void report_end(const struct replay_job *job, const char *cause)
{
	struct replay_report report = { .progress = job->progress, .last = true };

	text_copy(report.cause, sizeof(report.cause), cause);
	job->replayer->report(job->replayer->context, job->tag, &report, 0);
}

static void on_report(const void *message, size_t size, void *context)
{
	struct replay_job *job = context;
	struct replay_report report;

	if (size < REPLAY_REPORT_MIN_BYTES || size > sizeof(report)) {
		report_end(job, "its worker was ended, as when the program's service is stopped");
		return;
	}
	memcpy(&report, message, size);
	report.cause[sizeof(report.cause) - 1] = '\0';
	job->progress = report.progress;
	job->replayer->report(job->replayer->context, job->tag, &report,
			      (size - REPLAY_REPORT_MIN_BYTES) / sizeof(*report.stale));
}

static void on_near_pids_limit(void *context)
{
	report_end(context, PIDS_NEAR_LIMIT);
}

static int watch_pids_limits(struct replay_job *job, uint32_t member)
{
	struct cgroup_folder folder;
	int err = cgroup_shared_for_pids(member, &folder);

	if (err)
		return err == -ENOMEDIUM ? 0 : err;
	job->pids = (struct pids_client){ .near_limit = on_near_pids_limit, .context = job };
	return pids_watch_add(&job->replayer->pids_watches, job->replayer->workers->loop, &folder,
			      &job->pids);
}

static const char *cause_of(int err)
{
	if (err == -EDQUOT)
		return PIDS_NEAR_LIMIT;
	if (err == -ENOENT || err == -ESRCH)
		return "the program has ended";
	return err == -EAGAIN ? WORKERS_TOO_MANY : strerror(-err);
}

struct replay_job *replayer_start(struct replayer *replayer, uint64_t tag,
				  const struct history_entry *entry,
				  const struct replay_target *target, const char **cause)
{
	struct replay_job *job = calloc(1, sizeof(*job));
	struct replay_target message = *target;
	int err;

	if (!job) {
		*cause = strerror(ENOMEM);
		return NULL;
	}
	*job = (struct replay_job){ .replayer = replayer, .tag = tag };
	job->list_fd = message.list_fd = store_memory_file(entry);
	err = job->list_fd < 0 ? job->list_fd : watch_pids_limits(job, target->member);
	err = err ?: worker_start(replayer->workers, &replay_role, on_report, job, &job->worker);
	err = err ?: worker_send(job->worker, &message, sizeof(message));
	if (!err)
		return job;
	*cause = cause_of(err);
	replayer_stop(job);
	return NULL;
}

uint32_t replayer_worker_pid(const struct replay_job *job)
{
	return (uint32_t)worker_pid(job->worker);
}

void replayer_grant(struct replay_job *job, const struct replay_grant *grant)
{
	worker_send(job->worker, grant, sizeof(*grant));
}

void replayer_stop(struct replay_job *job)
{
	pids_watch_remove(&job->pids);
	worker_stop(job->worker);
	if (job->list_fd >= 0)
		close(job->list_fd);
	free(job);
}
