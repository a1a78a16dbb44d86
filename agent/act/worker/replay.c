/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The replay worker reads a list back into the page cache for one program. It uses that program's
 * root directory, credentials and cgroups.
 */
#include "act/worker/replay.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ioprio.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/worker/cgroup_join.h"
#include "act/worker/replay_file.h"
#include "history/store.h"
#include "probe_abi.h"
#include "util/table.h"

/* A path lookup blocks its thread, so several threads are needed to overlap lookups. */
#define THREADS 8
/*
 * A thread starts the reads of up to this many files before it waits for any of them. Otherwise
 * small files would keep only one request in flight for each thread.
 */
#define BATCH_FILES_MAX 16
#define THREAD_STACK_BYTES (256 * KIB)
#define REPORT_MS 10
/* The unit of ru_inblock. */
#define INPUT_BLOCK_BYTES 512
/*
 * The agent sends a grant at each tick. After this long without one, the worker assumes that the
 * agent is stopped or starved, and exits.
 */
#define SILENCE_NS (3 * NS_PER_S)

struct replay {
	struct replay_target target;
	struct reader_view view;
	struct history_entry *entry;
	struct plan plan;
	uint64_t began_ns;

	pthread_mutex_t lock; /* protects all the fields below */
	pthread_cond_t changed;
	struct replay_grant grant;
	size_t next; /* the first range that no thread has taken */
	uint64_t in_flight_bytes;
	unsigned int threads;
	bool *stale; /* one flag for each listed file */
	struct replay_report report;
	size_t stale_count; /* the number of keys in report.stale */
};

/* Ranges of one file in ascending order. */
struct batch_file {
	const struct plan_range *ranges;
	size_t count;
	uint64_t bytes;
	int fd; /* or the error of replay_file_open() */
};

/* Consecutive ranges of the plan, which one thread reads together. */
struct batch {
	struct batch_file files[BATCH_FILES_MAX];
	size_t file_count;
	size_t count; /* of ranges */
	uint64_t bytes;
	uint64_t cost_bytes;
};

static void send_report(struct replay *replay)
{
	struct rusage usage;

	if (!getrusage(RUSAGE_SELF, &usage))
		replay->report.progress.fetched_bytes =
			(uint64_t)usage.ru_inblock * INPUT_BLOCK_BYTES;
	replay->report.progress.elapsed_ns = monotonic_ns() - replay->began_ns;
	worker_reply(&replay->report,
		     REPLAY_REPORT_MIN_BYTES + replay->stale_count * sizeof(*replay->report.stale));
	replay->stale_count = 0;
}

static void next_batch(const struct replay *replay, struct batch *batch)
{
	uint64_t room_bytes =
		minus(replay->grant.total_bytes, replay->report.progress.ordered_bytes);
	/* The first files are needed first, so their lookups are spread over the threads. */
	size_t most_files = MIN(1 + replay->next / 2, BATCH_FILES_MAX);
	struct batch_file *file = NULL;

	*batch = (struct batch){ 0 };
	for (const struct plan_range *range = &replay->plan.ranges[replay->next];
	     range < replay->plan.ranges + replay->plan.count; range++) {
		uint64_t cost_bytes = MAX(range->bytes, replay->target.order.request_bytes);
		bool continues = file && range->file == range[-1].file &&
				 range->offset_bytes > range[-1].offset_bytes;

		if (batch->bytes + range->bytes > room_bytes || replay->stale[range->file] ||
		    (!continues && batch->file_count == most_files) ||
		    (file &&
		     batch->cost_bytes + cost_bytes > replay->grant.in_flight_bytes / THREADS))
			break;
		if (!continues) {
			file = &batch->files[batch->file_count++];
			file->ranges = range;
		}
		file->count++;
		file->bytes += range->bytes;
		batch->count++;
		batch->bytes += range->bytes;
		batch->cost_bytes += cost_bytes;
	}
}

/* Waits until the grant allows another batch. Returns false when there will be none. */
static bool take_batch(struct replay *replay, struct batch *batch)
{
	while (replay->next < replay->plan.count) {
		if (replay->stale[replay->plan.ranges[replay->next].file]) {
			replay->next++;
			continue;
		}
		next_batch(replay, batch);
		if (!batch->count) {
			replay->report.progress.cut = true;
			replay->next = replay->plan.count;
		} else if (!replay->in_flight_bytes ||
			   replay->in_flight_bytes + batch->cost_bytes <=
				   replay->grant.in_flight_bytes) {
			replay->next += batch->count;
			replay->in_flight_bytes += batch->cost_bytes;
			replay->report.progress.ordered_bytes += batch->bytes;
			return true;
		} else {
			pthread_cond_wait(&replay->changed, &replay->lock);
		}
	}
	return false;
}

static void note_stale(struct replay *replay, uint32_t file)
{
	if (replay->stale[file])
		return;
	replay->stale[file] = true;
	replay->report.progress.stale_files++;
	replay->report.stale[replay->stale_count++] =
		table_key_of(replay->entry->list.files[file].path);
	if (replay->stale_count == REPLAY_STALE_MAX)
		send_report(replay);
}

/* Call without the lock. */
static void read_batch(const struct replay *replay, struct batch *batch)
{
	struct batch_file *const end = batch->files + batch->file_count;
	struct replay_directory directory = { 0 };
	uint64_t began_ns;

	for (struct batch_file *file = batch->files; file < end; file++) {
		file->fd = replay_file_open(&replay->view, &replay->target.order, &directory,
					    &replay->entry->list.files[file->ranges->file]);
		if (file->fd >= 0)
			replay_file_start(file->fd, file->ranges, file->count);
	}
	replay_directory_close(&directory);
	began_ns = monotonic_ns();
	for (const struct batch_file *file = batch->files; file < end; file++) {
		if (file->fd < 0)
			continue;
		replay_file_await(file->fd, file->ranges, file->count, began_ns);
		close(file->fd);
	}
}

static void *read_batches(void *context)
{
	struct replay *replay = context;
	struct batch batch;

	pthread_mutex_lock(&replay->lock);
	while (take_batch(replay, &batch)) {
		pthread_mutex_unlock(&replay->lock);
		read_batch(replay, &batch);
		pthread_mutex_lock(&replay->lock);
		for (const struct batch_file *file = batch.files;
		     file < batch.files + batch.file_count; file++) {
			if (file->fd == -ESTALE)
				note_stale(replay, file->ranges->file);
			replay->report.progress.cached_bytes += file->fd >= 0 ? file->bytes : 0;
		}
		replay->in_flight_bytes -= batch.cost_bytes;
		pthread_cond_broadcast(&replay->changed);
	}
	replay->threads--;
	pthread_mutex_unlock(&replay->lock);
	return NULL;
}

/* Call with the lock held. Returns 0 if at least one thread has started, or else -errno. */
static int start_threads(struct replay *replay)
{
	pthread_attr_t attributes;
	pthread_t thread;
	int err = 0;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES);
	while (!err && replay->threads < THREADS) {
		err = pthread_create(&thread, &attributes, read_batches, replay);
		replay->threads += !err;
	}
	pthread_attr_destroy(&attributes);
	return replay->threads ? 0 : -err;
}

/*
 * Starts the threads, then receives grants and sends reports until the threads are done. Returns 0
 * or -errno.
 */
static int supervise(struct replay *replay)
{
	uint64_t heard_ns = monotonic_ns();
	struct replay_grant grant;
	int err;

	pthread_mutex_lock(&replay->lock);
	err = start_threads(replay);
	while (!err && replay->threads) {
		ssize_t size;

		pthread_mutex_unlock(&replay->lock);
		size = worker_receive(&grant, sizeof(grant), REPORT_MS);
		pthread_mutex_lock(&replay->lock);
		if (size == (ssize_t)sizeof(grant)) {
			replay->grant = grant;
			heard_ns = monotonic_ns();
			pthread_cond_broadcast(&replay->changed);
		} else if (size == -ETIMEDOUT && monotonic_ns() - heard_ns < SILENCE_NS) {
			send_report(replay);
		} else {
			err = -ETIMEDOUT;
		}
	}
	/* Return with the lock held, so that no remaining thread can begin another batch. */
	return err;
}

static bool is_ordered(const struct replay_order *order, uint64_t device)
{
	for (uint32_t i = 0; i < MIN(order->devices_count, REPLAY_DEVICES_MAX); i++)
		if (order->devices[i] == device)
			return true;
	return false;
}

/*
 * Call this before the worker joins the program's cgroup, so that the plan's memory is not charged
 * to the program.
 */
static int make_plan(struct replay *replay)
{
	int fd = worker_take_descriptor(replay->target.list_fd), err;
	struct program_list *list;

	if (fd < 0)
		return fd;
	err = store_read_file(fd, &replay->entry);
	close(fd);
	if (err)
		return err;
	list = &replay->entry->list;
	for (size_t i = 0; i < list->count; i++)
		if (!is_ordered(&replay->target.order, list->files[i].device))
			page_set_release(&list->files[i].pages);
	replay->stale = calloc(list->count + 1, sizeof(*replay->stale));
	err = replay->stale ? plan_make(list, &replay->target.order.limits, &replay->plan) :
			      -ENOMEM;
	replay->grant = replay->target.order.grant;
	replay->report.progress.planned_bytes = replay->plan.bytes;
	replay->report.progress.cut = replay->plan.cut;
	return err;
}

static int take_view(struct replay *replay)
{
	const struct replay_target *target = &replay->target;
	const struct program_list *list = &replay->entry->list;
	struct reader_view *view = &replay->view;
	int err = reader_view_open(view, target->order.pid, target->thread);

	if (!err && target->order.checks_root &&
	    table_key_of(view->root_path) != target->order.root_key)
		return -EXDEV;
	if (err || view->uid == list->uid)
		return err;
	if (!target->as_list_owner)
		return -EPERM;
	view->uid = list->uid;
	view->gid = list->gid;
	view->group_count = 0;
	view->capabilities = 0;
	return 0;
}

/* Adopts the program's I/O priority and joins its cgroups. Returns 0 or -errno. */
static int join_program(uint32_t thread)
{
	long priority = syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, thread);

	worker_exempt_from_oom_killer();
	if (priority > 0)
		syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, priority);
	return cgroup_join(thread);
}

static int leave(struct replay *replay, const char *what, int err)
{
	if (err == -ESRCH || err == -ENOENT)
		snprintf(replay->report.cause, sizeof(replay->report.cause),
			 "the program has ended");
	else if (err)
		snprintf(replay->report.cause, sizeof(replay->report.cause), "cannot %s: %s", what,
			 strerror(-err));
	replay->report.last = true;
	send_report(replay);
	/* Exit here instead of returning, since a thread might still be using the replay's data. */
	_exit(err ? EXIT_FAILURE : EXIT_SUCCESS);
}

static int serve(void)
{
	static struct replay replay = { .lock = PTHREAD_MUTEX_INITIALIZER,
					.changed = PTHREAD_COND_INITIALIZER };
	int err;

	if (worker_receive(&replay.target, sizeof(replay.target), SILENCE_NS / NS_PER_MS) !=
	    (ssize_t)sizeof(replay.target))
		return EXIT_FAILURE;
	replay.began_ns = monotonic_ns();
	err = make_plan(&replay);
	if (err)
		return leave(&replay, "read the list", err);
	err = take_view(&replay);
	if (err)
		return leave(&replay, "take the program's root and credentials", err);
	err = join_program(replay.target.member);
	if (err)
		return leave(&replay, "join the program's cgroup", err);
	err = reader_view_assume(&replay.view);
	if (err)
		return leave(&replay, "drop privileges", err);
	return leave(&replay, "go on", supervise(&replay));
}

const struct worker_role replay_role = { "replay", PREFETCH_WORKER_COMM, serve,
					 .joins_cgroups = true, .threads = THREADS };
REGISTER(worker_roles, replay_role);
