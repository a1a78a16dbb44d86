/* SPDX-License-Identifier: GPL-2.0-only */
/* The bounded table of files that are being read. */
#include <stdlib.h>
#include <string.h>

#include "probe_abi.h"
#include "track/reads.h"
#include "util/text.h"

/* The size of the pool from which files get runs beyond their first two. It takes about 5 MiB. */
#define SHARED_RUNS 65536
/*
 * A file returns its extra runs to the pool once it is closed and has been idle for this long. When
 * the pool is nearly empty, either condition is enough.
 */
#define RUNS_IDLE_NS (10 * NS_PER_S)
#define SCARCE_RUNS (SHARED_RUNS / 8)
/*
 * Once all paths together take this much memory, only the last components of a new path are stored.
 */
#define PATH_BUDGET_BYTES (4 * MIB)
#define SHORT_PATH_BYTES 256
/*
 * When the table is full, this many files are taken from the front of a list, and the one that has
 * read least is dropped.
 */
#define EVICTION_SAMPLE 8
/*
 * A file is idle after this long without a window. It is shorter than a tick, so that a file whose
 * reader has stopped is queried by the second tick after that.
 */
#define BUSY_NS (40 * NS_PER_MS)
/* A file gets a free history slot after a few windows, and an idle file's slot after many. */
#define HISTORY_WINDOWS 4
#define HISTORY_TAKEOVER_WINDOWS 64

void reads_init(struct reads *reads, struct host *host, const struct read_listener *listener)
{
	*reads = (struct reads){ .host = host,
				 .listener = *listener,
				 .run_pool.spare = SHARED_RUNS };
	pages_init(&reads->pages);
	TAILQ_INIT(&reads->busy);
	TAILQ_INIT(&reads->resting);
	TAILQ_INIT(&reads->files_due);
	TAILQ_INIT(&reads->inodes_due);
}

static void release_file(struct reads *reads, struct read_file *file)
{
	streams_release(&file->access.streams, &reads->run_pool);
	host_drop_cgroup(file->cgroup);
	file->device->files--;
	free(file->history);
	free(file->path);
}

void reads_release(struct reads *reads)
{
	struct read_file *file;

	table_for_each(&reads->files, file) {
		pages_close_account(&reads->pages, &file->account);
		release_file(reads, file);
	}
	table_clear(&reads->files);
	table_clear(&reads->inodes);
}

static void move_to(struct reads *reads, struct read_file *file, bool busy)
{
	TAILQ_REMOVE(file->links.busy ? &reads->busy : &reads->resting, file, links.list);
	file->links.busy = busy;
	TAILQ_INSERT_TAIL(busy ? &reads->busy : &reads->resting, file, links.list);
}

static void forget(struct reads *reads, struct read_file *file)
{
	struct read_inode *inode = file->inode;

	pages_close_account(&reads->pages, &file->account);
	reads_publish(reads, file);
	TAILQ_REMOVE(file->links.busy ? &reads->busy : &reads->resting, file, links.list);
	if (file->links.query_due)
		TAILQ_REMOVE(&reads->files_due, file, links.due);
	for (size_t i = 0; file->history && i < HISTORIES_MAX; i++)
		if (reads->histories[i] == file)
			reads->histories[i] = NULL;
	if (reads->listener.forgotten)
		reads->listener.forgotten(reads->listener.context, file->node.key, file);
	if (inode->last_file == file)
		inode->last_file = NULL;
	if (!--inode->files) {
		if (inode->query_due)
			TAILQ_REMOVE(&reads->inodes_due, inode, due);
		table_delete(&reads->inodes, inode);
	}
	reads->path_bytes -= strlen(file->path);
	reads->forgotten_files++;
	release_file(reads, file);
	table_delete(&reads->files, file);
}

/*
 * The file with the lowest result is dropped first. An open file may be a slow stream, so it ranks
 * above a closed one that has read as much.
 */
static uint64_t keep_priority(const struct read_file *file)
{
	return file->counts.kernel.fetched_pages << (file->state.flags & FILE_CLOSED ? 0 : 4);
}

static bool forget_one_of(struct reads *reads, struct read_file_list *list)
{
	struct read_file *victim = NULL;

	for (int i = 0; i < EVICTION_SAMPLE && !TAILQ_EMPTY(list); i++) {
		struct read_file *file = TAILQ_FIRST(list);

		move_to(reads, file, file->links.busy);
		if (!file->claims.pins && (!victim || keep_priority(file) < keep_priority(victim)))
			victim = file;
	}
	if (victim)
		forget(reads, victim);
	return victim;
}

static char *make_path(struct reads *reads, const struct file_event *event)
{
	size_t size = event->head.size - sizeof(*event);
	size_t kept = reads->path_bytes < PATH_BUDGET_BYTES ? size : MIN(size, SHORT_PATH_BYTES);

	/* A file that is the root of a detached mount has no components at all. */
	return host_join_path(event->names, kept,
			      kept < size || !size || !event->names[0] ||
				      (event->flags & FILE_PATH_CUT));
}

struct read_file *reads_add_file(struct reads *reads, const struct file_event *event)
{
	struct host_device *device = host_device(reads->host, event->bdi);
	struct read_inode *inode = NULL;
	struct read_file *file = NULL;
	char *path = NULL;

	if (device && (table_count(&reads->files) < READ_FILES_MAX ||
		       forget_one_of(reads, &reads->resting) || forget_one_of(reads, &reads->busy)))
		path = make_path(reads, event);
	if (path)
		file = table_add(&reads->files, event->file_id, sizeof(*file));
	if (file)
		inode = table_find(&reads->inodes, event->inode_id) ?:
				table_add(&reads->inodes, event->inode_id, sizeof(*inode));
	if (!inode) {
		if (file)
			table_delete(&reads->files, file);
		free(path);
		reads->forgotten_files++;
		if (reads->listener.forgotten)
			reads->listener.forgotten(reads->listener.context, event->file_id, NULL);
		return NULL;
	}
	inode->files++;
	device->files++;
	reads->path_bytes += strlen(path);
	file->inode = inode;
	file->device = device;
	file->cgroup = host_hold_cgroup(reads->host, event->cgroup_id);
	file->path = path;
	file->cookie = event->cookie;
	file->ino = event->ino;
	file->pid = event->pid;
	file->state.flags = event->flags;
	file->first_ns = file->last_ns = reads->host->now_ns;
	text_copy(file->comm, sizeof(file->comm), event->comm);
	text_copy(file->fstype, sizeof(file->fstype), event->fstype);
	file->links.busy = true;
	TAILQ_INSERT_TAIL(&reads->busy, file, links.list);
	return file;
}

void reads_mark_busy(struct reads *reads, struct read_file *file)
{
	file->last_ns = reads->host->now_ns;
	file->inode->last_file = file;
	move_to(reads, file, true);
}

void reads_want_file_query(struct reads *reads, struct read_file *file)
{
	if (!file->links.query_due)
		TAILQ_INSERT_TAIL(&reads->files_due, file, links.due);
	file->links.query_due = true;
}

void reads_want_inode_query(struct reads *reads, struct read_inode *inode)
{
	if (!inode->query_due)
		TAILQ_INSERT_TAIL(&reads->inodes_due, inode, due);
	inode->query_due = true;
}

static void move_idle_files(struct reads *reads)
{
	struct read_file *file;

	while ((file = TAILQ_FIRST(&reads->busy)) &&
	       reads->host->now_ns - file->last_ns >= BUSY_NS) {
		move_to(reads, file, false);
		reads_want_file_query(reads, file);
	}
}

static void take_back_runs(struct reads *reads)
{
	uint64_t now_ns = reads->host->now_ns;
	bool scarce = reads->run_pool.spare < SCARCE_RUNS;
	struct read_file *file;

	if (reads->run_pool.spare == SHARED_RUNS ||
	    now_ns - reads->trimmed_ns < (scarce ? NS_PER_S : RUNS_IDLE_NS))
		return;
	reads->trimmed_ns = now_ns;
	TAILQ_FOREACH(file, &reads->resting, links.list) {
		bool closed = file->state.flags & FILE_CLOSED;
		bool idle = now_ns - file->last_ns >= RUNS_IDLE_NS;

		if (scarce ? closed || idle : closed && idle)
			streams_trim(&file->access.streams, &reads->run_pool);
	}
}

/*
 * Frees removed devices and their files. This is done in batches, since finding a device's files
 * takes a pass over all files.
 */
static void forget_stale_devices(struct reads *reads)
{
	struct host *host = reads->host;
	struct host_device *device;
	struct read_file *file;

	if (host->gone_devices < HOST_GONE_DEVICES_MAX)
		return;
	table_for_each(&reads->files, file)
		if (!file->claims.pins && host_device_is_stale(host, file->device))
			forget(reads, file);
	table_for_each(&host->devices, device) {
		if (device->files || !host_device_is_stale(host, device))
			continue;
		if (reads->listener.device_forgotten)
			reads->listener.device_forgotten(reads->listener.context, device);
		host_forget_device(host, device);
	}
}

void reads_tidy(struct reads *reads)
{
	move_idle_files(reads);
	take_back_runs(reads);
	forget_stale_devices(reads);
}

static void grant_history(struct reads *reads, struct read_file *file)
{
	struct read_file **slot = reads->histories;

	for (size_t i = 1; i < HISTORIES_MAX && *slot; i++)
		if (!reads->histories[i] || reads->histories[i]->last_ns < (*slot)->last_ns)
			slot = &reads->histories[i];
	if (*slot && (file->counts.windows == HISTORY_WINDOWS ||
		      reads->host->now_ns - (*slot)->last_ns < NS_PER_S))
		return;
	if (*slot) {
		free((*slot)->history);
		(*slot)->history = NULL;
	}
	file->history = calloc(1, sizeof(*file->history));
	*slot = file->history ? file : NULL;
}

void reads_remember(struct reads *reads, struct read_file *file, const struct snapshot_mark *mark)
{
	if (!file->history && !mark->wasted &&
	    (file->counts.windows == HISTORY_WINDOWS ||
	     file->counts.windows % HISTORY_TAKEOVER_WINDOWS == 0))
		grant_history(reads, file);
	if (file->history)
		window_history_add(file->history, mark);
}
