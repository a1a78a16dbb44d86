/* SPDX-License-Identifier: GPL-2.0-only */
/* The worker's side of a retune. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "act/knob.h"
#include "act/retune.h"
#include "probe/open_files.h"
#include "read_events.h"

#define RETUNE_COMM "pagepilot-tune"
/*
 * A fast reader may start its next window before the page that interrupt_stream() reads is cached,
 * so each stream is tried up to this many times.
 */
#define INTERRUPT_ROUNDS 4

struct borrowed_fd {
	struct retune_file *file;
	struct open_file seen;
	uint64_t interrupted_at;
	int fd; /* the worker's duplicate of the descriptor, or -1 */
};

struct borrowed_set {
	struct borrowed_fd all[RETUNE_FILES_MAX];
	uint32_t count;
};

static void record_state(struct borrowed_fd *borrowed, const struct open_file *open)
{
	borrowed->seen = *open;
	if (open->cookie == borrowed->file->cookie)
		borrowed->file->seen_pages = open->max_pages;
}

static void record_owner_fd(const struct open_file *open, void *context)
{
	struct borrowed_set *borrowed_set = context;

	for (struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++)
		if (borrowed->file->cookie == open->cookie && borrowed->file->pid == open->pid)
			record_state(borrowed, open);
}

static void record_own_fd(const struct open_file *open, void *context)
{
	struct borrowed_set *borrowed_set = context;

	for (struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++)
		if (borrowed->fd == (int)open->fd)
			record_state(borrowed, open);
}

static void refresh_own_fds(struct borrowed_set *borrowed_set)
{
	for (uint32_t i = 0; i < borrowed_set->count; i++)
		borrowed_set->all[i].seen = (struct open_file){ 0 };
	open_files_for_each(WORKER_ITERATOR, (uint32_t)getpid(), record_own_fd, borrowed_set);
}

static int check_file(const struct borrowed_fd *borrowed, const struct retune_batch *batch)
{
	const struct open_file *seen = &borrowed->seen;

	if (seen->cookie != borrowed->file->cookie || strcmp(seen->bdi, batch->bdi) != 0)
		return RETUNE_NO_DESCRIPTOR;
	if (seen->flags & FILE_HINT_RANDOM)
		return RETUNE_HINTED;
	if ((seen->flags & FILE_WRITABLE) && (seen->flags & FILE_FLUSHES))
		return RETUNE_UNSAFE;
	if (batch->keep_noreuse && (batch->pages | borrowed->file->original_pages) % 2)
		return RETUNE_ODD;
	if (seen->max_pages != borrowed->file->from_pages ||
	    ((seen->flags & FILE_HINT_NOREUSE) && !batch->keep_noreuse))
		return RETUNE_CHANGED;
	return 0;
}

/* A descriptor number can be reused at any time, so check each file before and after borrowing. */
static void borrow(struct borrowed_set *borrowed_set, const struct retune_batch *batch)
{
	for (uint32_t i = 0; i < borrowed_set->count; i++) {
		uint32_t first = 0, pid = borrowed_set->all[i].file->pid;

		while (borrowed_set->all[first].file->pid != pid)
			first++;
		if (first == i && pid)
			open_files_for_each(WORKER_ITERATOR, pid, record_owner_fd, borrowed_set);
	}
	for (struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++) {
		int fd = check_file(borrowed, batch) ?:
				 open_files_borrow(borrowed->file->pid, (int)borrowed->seen.fd);

		borrowed->fd = MAX(fd, -1);
		borrowed->file->result =
			fd == -EBADF || fd == -ESRCH ? RETUNE_NO_DESCRIPTOR : MIN(fd, 0);
	}
	refresh_own_fds(borrowed_set);
	for (struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++)
		borrowed->file->result = borrowed->file->result ?: check_file(borrowed, batch);
}

static bool device_is_at(const struct retune_batch *batch, uint64_t kb)
{
	uint64_t current;

	return !knob_read(batch->bdi, KNOB_READ_AHEAD, &current) && current == kb;
}

static void advise_all(const struct borrowed_set *borrowed_set, const struct retune_batch *batch)
{
	bool halved =
		retune_transient_kb(batch) * KIB < (uint64_t)batch->pages * (uint64_t)getpagesize();

	for (const struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++)
		if (!borrowed->file->result)
			borrowed->file->result = -posix_fadvise(borrowed->fd, 0, 0,
								halved || batch->keep_noreuse ?
									POSIX_FADV_SEQUENTIAL :
									POSIX_FADV_NORMAL);
}

/* Nothing here blocks, so the device has the transient value for some tens of microseconds. */
static int flip(const struct borrowed_set *borrowed_set, const struct retune_batch *batch)
{
	uint64_t transient_kb = retune_transient_kb(batch);
	bool differs = transient_kb != batch->device_kb;
	int err = state_dir_hold_flip(WORKER_LOCK);

	if (!err && !device_is_at(batch, batch->device_kb))
		err = RETUNE_DEVICE_CHANGED;
	if (!err && differs)
		err = knob_write(batch->bdi, KNOB_READ_AHEAD, transient_kb);
	if (!err)
		advise_all(borrowed_set, batch);
	/* If the value cannot be set back, exit without a reply: the agent then sets it back. */
	if (!err && differs && device_is_at(batch, transient_kb) &&
	    knob_write(batch->bdi, KNOB_READ_AHEAD, batch->device_kb))
		_exit(EXIT_FAILURE);
	state_dir_release_flip(WORKER_LOCK);
	return err;
}

/*
 * On current kernels a stream that keeps hitting its marker never shrinks its window, whatever the
 * limit. The kernel puts no marker on a page that is already cached, so reading in the first page
 * of the next window makes the stream miss once, and start again under the new limit.
 */
static bool interrupt_stream(struct borrowed_fd *borrowed)
{
	const struct open_file *seen = &borrowed->seen;
	uint64_t next = seen->window_start + seen->window_pages;

	if (borrowed->file->result || seen->window_pages <= seen->max_pages || !seen->async_pages ||
	    next == borrowed->interrupted_at)
		return false;
	borrowed->interrupted_at = next;
	posix_fadvise(borrowed->fd, (off_t)(next * (uint64_t)getpagesize()), 1,
		      POSIX_FADV_WILLNEED);
	return true;
}

/*
 * Reads one page for each stream. It reads another only if the stream had already started its next
 * window, since each such page costs the reader a cache miss.
 */
static void interrupt_streams(struct borrowed_set *borrowed_set)
{
	bool any = true;

	prctl(PR_SET_NAME, PREFETCH_WORKER_COMM);
	for (int round = 0; any && round < INTERRUPT_ROUNDS; round++) {
		any = false;
		for (uint32_t i = 0; i < borrowed_set->count; i++)
			any |= interrupt_stream(&borrowed_set->all[i]);
		if (any)
			refresh_own_fds(borrowed_set);
	}
	prctl(PR_SET_NAME, RETUNE_COMM);
}

/*
 * Closes the borrowed descriptors, and returns whether all were closed. A descriptor that turned
 * out to refer to another file may be on a file system where close hangs in its flush, so that
 * descriptor stays open until the worker exits.
 */
static bool close_borrowed(const struct borrowed_set *borrowed_set)
{
	bool all = true;

	for (const struct borrowed_fd *borrowed = borrowed_set->all;
	     borrowed < borrowed_set->all + borrowed_set->count; borrowed++) {
		if (borrowed->fd >= 0 && borrowed->seen.cookie != borrowed->file->cookie)
			all = false;
		else if (borrowed->fd >= 0)
			close(borrowed->fd);
	}
	return all;
}

/* Returns whether the worker can take another batch. */
static bool retune(struct retune_batch *batch)
{
	struct borrowed_set borrowed_set = { .count = batch->count };
	bool any = false;
	int err;

	for (uint32_t i = 0; i < borrowed_set.count; i++)
		borrowed_set.all[i] = (struct borrowed_fd){ .file = &batch->files[i], .fd = -1 };
	borrow(&borrowed_set, batch);
	for (uint32_t i = 0; i < borrowed_set.count; i++)
		any |= !batch->files[i].result;
	err = any ? flip(&borrowed_set, batch) : 0;
	refresh_own_fds(&borrowed_set);
	for (struct borrowed_fd *borrowed = borrowed_set.all;
	     borrowed < borrowed_set.all + borrowed_set.count; borrowed++)
		if (!borrowed->file->result)
			borrowed->file->result = err ?:
							 borrowed->seen.max_pages == batch->pages ?
							 0 :
							 RETUNE_CHANGED;
	/* Reply first, since the cleanup can hang. A second message says that it has finished. */
	worker_reply(batch, sizeof(*batch));
	interrupt_streams(&borrowed_set);
	return close_borrowed(&borrowed_set) && !worker_reply("", 1);
}

static int serve(void)
{
	struct retune_batch batch;

	while (worker_receive(&batch, sizeof(batch), -1) == (ssize_t)sizeof(batch))
		if (!retune(&batch))
			break;
	/*
	 * Close the socket before exiting. If exit hung with it open, the agent would never start a
	 * new worker for the device.
	 */
	close(WORKER_SOCKET);
	return EXIT_SUCCESS;
}

const struct worker_role retune_role = { "retune", RETUNE_COMM, .main = serve };
REGISTER(worker_roles, retune_role);
