/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/tuner.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "act/knob.h"
#include "act/retune.h"
#include "probe/open_files.h"
#include "util/text.h"

#define WORKER_IDLE_NS (5 * NS_PER_S)

struct queue {
	struct table_node node;
	struct tuner *tuner;
	char bdi[EVENT_BDI_BYTES];
	uint64_t identity;
	struct worker *worker;
	struct window_job *jobs; /* at most one for each changed file */
	size_t jobs_count;
	struct retune_batch batch;
	enum {
		QUEUE_IDLE,
		QUEUE_RETUNING,
		QUEUE_CLOSING_FDS
	} state;
	uint64_t used_ns;
};

static const struct failure {
	int result;
	enum job_outcome outcome;
	const char *cause;
} failures[] = {
	{ 0, JOB_DONE, "" },
	{ RETUNE_DEVICE_CHANGED, JOB_AGAIN, "" },
	{ RETUNE_CHANGED, JOB_MISSED, "the program has changed it meanwhile" },
	{ RETUNE_NO_DESCRIPTOR, JOB_NO_DESCRIPTOR,
	  "its descriptor is closed, so only the next open can change it" },
	{ RETUNE_HINTED, JOB_REFUSED, "the program has advised random access" },
	{ RETUNE_UNSAFE, JOB_REFUSED, "borrowing its descriptor would flush its writes" },
	{ OPEN_FILES_NO_MAIN_THREAD, JOB_REFUSED,
	  "its program's main thread has exited, and borrowing another thread's descriptor needs Linux 6.9" },
	{ -EAGAIN, JOB_REFUSED, WORKERS_TOO_MANY },
	{ -ECHILD, JOB_MISSED, "the worker died" },
};

static void report(struct queue *queue, int err)
{
	for (uint32_t i = 0; i < queue->batch.count; i++) {
		const struct retune_file *file = &queue->batch.files[i];
		const struct window_job job = { .file_id = file->id,
						.from_pages = file->seen_pages,
						.pages = queue->batch.pages };
		int result = err ?: file->result;
		struct failure failure = { result, JOB_REFUSED, decide_strerror(result) };

		for (size_t known = 0; known < ARRAY_SIZE(failures); known++)
			if (failures[known].result == result)
				failure = failures[known];
		if (result == RETUNE_CHANGED && file->seen_pages != file->from_pages)
			failure.outcome = JOB_OVERTAKEN;
		tuning_job_ended(queue->tuner->tuning, &job, failure.outcome, failure.cause,
				 monotonic_ns());
	}
}

static void mark_if_retuned(const struct open_file *open, void *context)
{
	struct retune_batch *batch = context;

	for (uint32_t i = 0; i < batch->count; i++)
		if (batch->files[i].cookie == open->cookie && open->max_pages == batch->pages)
			batch->files[i].result = 0;
}

/*
 * The worker may have died after its fadvise, and reporting a failure would then leave a changed
 * limit untracked. So look at each file's actual limit to decide its result.
 */
static void report_for_dead_worker(struct queue *queue)
{
	for (uint32_t i = 0; i < queue->batch.count; i++)
		queue->batch.files[i].result = -ECHILD;
	if (queue->batch.count)
		open_files_for_each(queue->tuner->workers->iterator_fd, 0, mark_if_retuned,
				    &queue->batch);
	report(queue, 0);
}

static void stop_worker(struct queue *queue)
{
	worker_stop(queue->worker);
	queue->worker = NULL;
	if (queue->state == QUEUE_RETUNING) {
		retune_conclude(queue->tuner->journal, &queue->batch, false);
		report_for_dead_worker(queue);
	}
	queue->state = QUEUE_IDLE;
}

/* Batches the first job with every other that asks for the same limit and hint. */
static void fill_batch(struct queue *queue)
{
	struct retune_batch *batch = &queue->batch;
	size_t left = 0;

	*batch = (struct retune_batch){ .pages = queue->jobs[0].pages,
					.keep_noreuse = queue->jobs[0].noreuse };
	text_copy(batch->bdi, sizeof(batch->bdi), queue->bdi);
	for (size_t i = 0; i < queue->jobs_count; i++) {
		const struct window_job job = queue->jobs[i];

		if (job.pages == batch->pages && job.noreuse == batch->keep_noreuse &&
		    batch->count < RETUNE_FILES_MAX)
			batch->files[batch->count++] =
				(struct retune_file){ .id = job.file_id,
						      .cookie = job.cookie,
						      .pid = job.pid,
						      .from_pages = job.from_pages,
						      .original_pages = job.original_pages };
		else
			queue->jobs[left++] = job;
	}
	queue->jobs_count = left;
}

/*
 * Whether another writer has changed read_ahead_kb. This only looks: check_device() is what records
 * and reports the change.
 */
static bool was_overwritten(const struct tuner *tuner, const char *bdi)
{
	const struct journal_knob *knob = journal_find_knob(tuner->journal, bdi, KNOB_READ_AHEAD);
	uint64_t current;

	return knob && !knob_read(bdi, KNOB_READ_AHEAD, &current) && current != knob->value &&
	       current != knob->transient;
}

static void on_reply(const void *message, size_t size, void *context);

static void send_next(struct queue *queue)
{
	struct tuner *tuner = queue->tuner;

	while (queue->state == QUEUE_IDLE && queue->jobs_count) {
		int err = queue->worker ? 0 :
					  worker_start(tuner->workers, &retune_role, on_reply,
						       queue, &queue->worker);

		fill_batch(queue);
		if (was_overwritten(tuner, queue->bdi))
			err = RETUNE_DEVICE_CHANGED;
		err = err ?: retune_prepare(tuner->journal, queue->identity, &queue->batch);
		if (err) {
			report(queue, err);
			continue;
		}
		queue->state = QUEUE_RETUNING;
		queue->used_ns = monotonic_ns();
		if (worker_send(queue->worker, &queue->batch, sizeof(queue->batch)))
			stop_worker(queue);
	}
}

static void on_reply(const void *message, size_t size, void *context)
{
	struct queue *queue = context;

	if (size == sizeof(queue->batch) && queue->state == QUEUE_RETUNING) {
		memcpy(&queue->batch, message, size);
		queue->state = QUEUE_CLOSING_FDS;
		retune_conclude(queue->tuner->journal, &queue->batch, true);
		report(queue, 0);
		return;
	}
	if (size == 1)
		queue->state = QUEUE_IDLE;
	else
		stop_worker(queue);
	send_next(queue);
}

static int retune(void *context, const struct device_event *device, const struct window_job *job)
{
	struct tuner *tuner = context;
	uint64_t key = table_key_of(device->bdi);
	struct queue *queue =
		table_find(&tuner->queues, key) ?: table_add(&tuner->queues, key, sizeof(*queue));
	struct window_job *jobs =
		queue ? reallocarray(queue->jobs, queue->jobs_count + 1, sizeof(*jobs)) : NULL;

	if (!jobs)
		return -ENOMEM;
	queue->tuner = tuner;
	queue->identity = device->identity;
	text_copy(queue->bdi, sizeof(queue->bdi), device->bdi);
	queue->jobs = jobs;
	queue->jobs[queue->jobs_count++] = *job;
	return 0;
}

static void close_queue(struct tuner *tuner, struct queue *queue)
{
	stop_worker(queue);
	free(queue->jobs);
	table_delete(&tuner->queues, queue);
}

static void flush(void *context)
{
	struct tuner *tuner = context;
	struct queue *queue;

	table_for_each(&tuner->queues, queue) {
		send_next(queue);
		if (queue->state == QUEUE_IDLE && monotonic_ns() - queue->used_ns > WORKER_IDLE_NS)
			close_queue(tuner, queue);
	}
	if (tuner->journal_is_stale)
		journal_save(tuner->journal);
	tuner->journal_is_stale = false;
}

static void release(void *context, uint64_t cookie)
{
	struct tuner *tuner = context;
	struct journal_window *window = table_find(&tuner->journal->windows, cookie);

	if (!window)
		return;
	table_delete(&tuner->journal->windows, window);
	tuner->journal_is_stale = true;
}

static int check_device(void *context, const struct device_event *device, uint64_t *original_kb)
{
	struct tuner *tuner = context;
	uint64_t current;
	int err = knob_check(tuner->journal, device->bdi, KNOB_READ_AHEAD, &current);
	const struct journal_knob *knob =
		journal_find_knob(tuner->journal, device->bdi, KNOB_READ_AHEAD);

	if (knob)
		*original_kb = knob->original;
	return err;
}

static int set_device(void *context, const struct device_event *device, bool original, uint64_t kb)
{
	struct tuner *tuner = context;
	const struct queue *queue = table_find(&tuner->queues, table_key_of(device->bdi));

	if ((queue && queue->state == QUEUE_RETUNING) || was_overwritten(tuner, device->bdi))
		return -EAGAIN;
	if (original)
		return knob_reset(tuner->journal, device->bdi, KNOB_READ_AHEAD);
	return knob_set(tuner->journal, device->bdi, device->identity, KNOB_READ_AHEAD, kb);
}

void tuner_init(struct tuner *tuner, struct tuning *tuning, struct journal *journal,
		struct workers *workers)
{
	*tuner = (struct tuner){ .actor = { check_device, set_device, retune, flush, release,
					    tuner },
				 .tuning = tuning,
				 .journal = journal,
				 .workers = workers };
}

void tuner_release(struct tuner *tuner)
{
	struct queue *queue;

	table_for_each(&tuner->queues, queue) {
		/* The agent is ending, so empty the batch to avoid reporting its jobs as failed. */
		queue->batch.count = 0;
		close_queue(tuner, queue);
	}
}
