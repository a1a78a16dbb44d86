/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/pids_watch.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/file.h"
#include "util/path.h"
#include "util/text.h"

/*
 * Workers leave a cgroup when pids.max allows fewer than this many more tasks. The program can
 * therefore fork this many times while they are leaving.
 */
#define LEAVE_BELOW_TASKS 128
/*
 * A worker joins only if this many more tasks are allowed, besides the most threads that other
 * workers can have, even if those exist already. The margin is for its own threads, and for workers
 * that are joining and do not yet show in pids.current.
 */
#define JOIN_FROM_TASKS (LEAVE_BELOW_TASKS + 64)
/*
 * A fork sends no event, so pids.current is polled. The interval assumes that the program creates
 * at most one task in this time.
 */
#define FASTEST_FORK_US UINT64_C(10)
#define CHECK_MIN_US UINT64_C(1000)
#define CHECK_MAX_US UINT64_C(100000)
#define CHECK_ACCURACY_US 100

struct pids_watch {
	struct cgroup_folder folder;
	LIST_ENTRY(pids_watch) list;
	LIST_HEAD(, pids_client) clients;
	sd_event_source *timer;
	size_t levels;
	sd_event_source *writes[]; /* inotify, on the folder and on each ancestor */
};

/*
 * Takes the ancestor whose path is the first @length bytes of @folder's, and returns the length of
 * its parent's path, or 0 if it is the root.
 */
static size_t parent_length(const struct cgroup_folder *folder, size_t length)
{
	if (length <= folder->root_length)
		return 0;
	return (size_t)((const char *)memrchr(folder->path, '/', length) - folder->path);
}

static int free_tasks_at(const char *path, int length, uint64_t *tasks)
{
	uint64_t limit, current;
	char text[32];
	int err = file_read_text(text, sizeof(text), "%.*s/pids.max", length, path);

	/* The file is missing in the root, and where the controller is not enabled. */
	if (err == -ENOENT || err == -ENODEV || (!err && !strcmp(text, "max"))) {
		*tasks = UINT32_MAX;
		return 0;
	}
	err = err ?: text_to_u64(text, &limit);
	err = err ?: file_read_u64(&current, "%.*s/pids.current", length, path);
	if (!err)
		*tasks = minus(limit, current);
	return err;
}

/* The most threads that workers can have in and below the first @length bytes of @path. */
static uint64_t threads_below(const struct pids_watches *watches, const char *path, size_t length)
{
	const struct pids_client *client;
	const struct pids_watch *watch;
	uint64_t threads = 0;

	LIST_FOREACH(watch, &watches->list, list) {
		if (!path_is_within(watch->folder.path, path, length))
			continue;
		LIST_FOREACH(client, &watch->clients, list)
			threads += client->threads;
	}
	return threads;
}

/*
 * How many more tasks the tightest limit allows. If @reserving is not NULL, the threads of its
 * clients count as taken.
 */
static int free_tasks(const struct cgroup_folder *folder, const struct pids_watches *reserving,
		      uint64_t *result)
{
	uint64_t fewest = UINT32_MAX, tasks;

	for (size_t end = strlen(folder->path); end; end = parent_length(folder, end)) {
		int err = free_tasks_at(folder->path, (int)end, &tasks);

		if (err)
			return err;
		if (reserving)
			tasks = minus(tasks, threads_below(reserving, folder->path, end));
		fewest = MIN(fewest, tasks);
	}
	*result = fewest;
	return 0;
}

static uint64_t check_interval_us(uint64_t tasks)
{
	return clamp_u64((tasks - LEAVE_BELOW_TASKS) * FASTEST_FORK_US, CHECK_MIN_US, CHECK_MAX_US);
}

static void free_watch(struct pids_watch *watch)
{
	sd_event_source_disable_unref(watch->timer);
	for (size_t i = 0; i < watch->levels; i++)
		sd_event_source_disable_unref(watch->writes[i]);
	LIST_REMOVE(watch, list);
	free(watch);
}

void pids_watch_remove(struct pids_client *client)
{
	struct pids_watch *watch = client->watch;

	if (!watch)
		return;
	client->watch = NULL;
	LIST_REMOVE(client, list);
	if (LIST_EMPTY(&watch->clients))
		free_watch(watch);
}

/* Frees @watch if a limit is near or cannot be read; otherwise schedules the next check. */
static void check(struct pids_watch *watch)
{
	struct pids_client *next;
	uint64_t tasks;

	if (!free_tasks(&watch->folder, NULL, &tasks) && tasks >= LEAVE_BELOW_TASKS &&
	    sd_event_source_set_time_relative(watch->timer, check_interval_us(tasks)) >= 0 &&
	    sd_event_source_set_enabled(watch->timer, SD_EVENT_ONESHOT) >= 0)
		return;
	for (struct pids_client *client = LIST_FIRST(&watch->clients); client; client = next) {
		next = LIST_NEXT(client, list);
		pids_watch_remove(client);
		client->near_limit(client->context);
	}
}

static int on_timer(sd_event_source *source UNUSED, uint64_t now_us UNUSED, void *context)
{
	check(context);
	return 0;
}

static int on_write(sd_event_source *source UNUSED, const struct inotify_event *event,
		    void *context)
{
	if ((event->mask & IN_Q_OVERFLOW) || (event->len && !strcmp(event->name, "pids.max")))
		check(context);
	return 0;
}

/* Watches folders, not files: pids.max appears only when the controller is enabled. */
static int start_sources(struct pids_watch *watch, sd_event *loop)
{
	int err = sd_event_add_time_relative(loop, &watch->timer, CLOCK_MONOTONIC, CHECK_MIN_US,
					     CHECK_ACCURACY_US, on_timer, watch);
	const struct cgroup_folder *folder = &watch->folder;
	sd_event_source **source = watch->writes;
	char path[PATH_MAX];

	if (err < 0)
		return err;
	for (size_t end = strlen(folder->path); end; end = parent_length(folder, end)) {
		text_copy(path, end + 1, folder->path);
		/*
		 * Ignore a failure: if root has no inotify watch left, the timer still finds a
		 * lowered limit.
		 */
		sd_event_add_inotify(loop, source++, path, IN_MODIFY, on_write, watch);
	}
	return 0;
}

static int ignore_event(sd_event_source *source UNUSED, const struct inotify_event *event UNUSED,
			void *context UNUSED)
{
	return 0;
}

/*
 * sd-event closes its inotify descriptor when the last inotify source is removed. That close sleeps
 * for milliseconds, and would delay ending a worker. So keep the descriptor open with a source that
 * never fires, and that is freed together with the event loop.
 */
static void hold_inotify(struct pids_watches *watches, sd_event *loop)
{
	sd_event_source *source;

	if (watches->inotify_held ||
	    sd_event_add_inotify(loop, &source, "/", IN_DELETE_SELF, ignore_event, NULL) < 0)
		return;
	/* With NULL in place of &source, systemd 252 would never free the source, or the loop. */
	sd_event_source_set_floating(source, true);
	sd_event_source_unref(source);
	watches->inotify_held = true;
}

static int find_watch(struct pids_watches *watches, sd_event *loop,
		      const struct cgroup_folder *folder, struct pids_watch **result)
{
	struct pids_watch *watch;
	size_t levels = 0;
	int err;

	LIST_FOREACH(watch, &watches->list, list) {
		if (!strcmp(watch->folder.path, folder->path)) {
			*result = watch;
			return 0;
		}
	}
	for (size_t end = strlen(folder->path); end; end = parent_length(folder, end))
		levels++;
	watch = calloc(1, sizeof(*watch) + levels * sizeof(sd_event_source *));
	if (!watch)
		return -ENOMEM;
	watch->folder = *folder;
	watch->levels = levels;
	LIST_INSERT_HEAD(&watches->list, watch, list);
	hold_inotify(watches, loop);
	err = start_sources(watch, loop);
	if (err)
		free_watch(watch);
	else
		*result = watch;
	return err;
}

int pids_watch_add(struct pids_watches *watches, sd_event *loop, const struct cgroup_folder *folder,
		   struct pids_client *client)
{
	uint64_t tasks;
	int err = free_tasks(folder, watches, &tasks);

	if (!err && tasks < JOIN_FROM_TASKS)
		return -EDQUOT;
	/* A new watch checks again soon, in case a limit is written before inotify is set up. */
	err = err ?: find_watch(watches, loop, folder, &client->watch);
	if (!err)
		LIST_INSERT_HEAD(&client->watch->clients, client, list);
	return err;
}
