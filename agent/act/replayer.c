/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/replayer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/watched_worker.h"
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

struct replay_job *replayer_start(struct replayer *replayer, uint64_t tag,
				  const struct history_entry *entry,
				  const struct replay_target *target, const char **cause)
{
	struct replay_job *job = calloc(1, sizeof(*job));
	struct replay_target message = *target;
	const struct watched_worker_setup setup = { .role = &replay_role,
						    .thread = target->member,
						    .reply = on_report,
						    .near_limit = on_near_pids_limit,
						    .context = job,
						    .message = &message,
						    .message_bytes = sizeof(message) };
	int err;

	if (!job) {
		*cause = strerror(ENOMEM);
		return NULL;
	}
	*job = (struct replay_job){ .replayer = replayer, .tag = tag };
	job->list_fd = message.list_fd = store_memory_file(entry);
	err = job->list_fd < 0 ?
		      job->list_fd :
		      watched_worker_start(replayer->workers, &setup, &job->pids, &job->worker);
	if (!err)
		return job;
	*cause = watched_worker_error(err, "the program has ended");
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
