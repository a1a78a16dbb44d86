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
/* A fast reader may open its next window just before the page is in. */
#define INTERRUPT_ROUNDS 4

struct loan {
	struct retune_file *file;
	struct open_file seen;
	uint64_t interrupted_at;
	int fd; /* the borrowed one, or -1 */
};

struct loans {
	struct loan all[RETUNE_FILES_MAX];
	uint32_t count;
};

static void see(struct loan *loan, const struct open_file *open)
{
	loan->seen = *open;
	if (open->cookie == loan->file->cookie)
		loan->file->seen_pages = open->max_pages;
}

static void see_theirs(const struct open_file *open, void *context)
{
	struct loans *loans = context;

	for (struct loan *loan = loans->all; loan < loans->all + loans->count; loan++)
		if (loan->file->cookie == open->cookie && loan->file->pid == open->pid)
			see(loan, open);
}

static void see_own(const struct open_file *open, void *context)
{
	struct loans *loans = context;

	for (struct loan *loan = loans->all; loan < loans->all + loans->count; loan++)
		if (loan->fd == (int)open->fd)
			see(loan, open);
}

static void look_at_own(struct loans *loans)
{
	for (uint32_t i = 0; i < loans->count; i++)
		loans->all[i].seen = (struct open_file){ 0 };
	open_files_for_each(WORKER_ITERATOR, (uint32_t)getpid(), see_own, loans);
}

static int objection(const struct loan *loan, const struct retune_batch *batch)
{
	const struct open_file *seen = &loan->seen;

	if (seen->cookie != loan->file->cookie || strcmp(seen->bdi, batch->bdi) != 0)
		return RETUNE_NO_DESCRIPTOR;
	if (seen->flags & FILE_HINT_RANDOM)
		return RETUNE_HINTED;
	if ((seen->flags & FILE_WRITABLE) && (seen->flags & FILE_FLUSHES))
		return RETUNE_UNSAFE;
	if (batch->keep_noreuse && (batch->pages | loan->file->original_pages) % 2)
		return RETUNE_ODD;
	if (seen->max_pages != loan->file->from_pages ||
	    ((seen->flags & FILE_HINT_NOREUSE) && !batch->keep_noreuse))
		return RETUNE_CHANGED;
	return 0;
}

/* The number may stand for another file by the time it is borrowed, so each is checked twice. */
static void borrow(struct loans *loans, const struct retune_batch *batch)
{
	for (uint32_t i = 0; i < loans->count; i++) {
		uint32_t first = 0, pid = loans->all[i].file->pid;

		while (loans->all[first].file->pid != pid)
			first++;
		if (first == i && pid)
			open_files_for_each(WORKER_ITERATOR, pid, see_theirs, loans);
	}
	for (struct loan *loan = loans->all; loan < loans->all + loans->count; loan++) {
		int fd = objection(loan, batch) ?:
				 open_files_borrow(loan->file->pid, (int)loan->seen.fd);

		loan->fd = MAX(fd, -1);
		loan->file->result =
			fd == -EBADF || fd == -ESRCH ? RETUNE_NO_DESCRIPTOR : MIN(fd, 0);
	}
	look_at_own(loans);
	for (struct loan *loan = loans->all; loan < loans->all + loans->count; loan++)
		loan->file->result = loan->file->result ?: objection(loan, batch);
}

static bool device_is_at(const struct retune_batch *batch, uint64_t kb)
{
	uint64_t current;

	return !knob_read(batch->bdi, KNOB_READ_AHEAD, &current) && current == kb;
}

static void advise_all(const struct loans *loans, const struct retune_batch *batch)
{
	bool halved =
		retune_transient_kb(batch) * KIB < (uint64_t)batch->pages * (uint64_t)getpagesize();

	for (const struct loan *loan = loans->all; loan < loans->all + loans->count; loan++)
		if (!loan->file->result)
			loan->file->result = -posix_fadvise(loan->fd, 0, 0,
							    halved || batch->keep_noreuse ?
								    POSIX_FADV_SEQUENTIAL :
								    POSIX_FADV_NORMAL);
}

/* Nothing in here blocks, so the device has the other value for some tens of microseconds. */
static int flip(const struct loans *loans, const struct retune_batch *batch)
{
	uint64_t transient_kb = retune_transient_kb(batch);
	bool differs = transient_kb != batch->device_kb;
	int err = state_dir_hold_flip(WORKER_LOCK);

	if (!err && !device_is_at(batch, batch->device_kb))
		err = RETUNE_DEVICE_CHANGED;
	if (!err && differs)
		err = knob_write(batch->bdi, KNOB_READ_AHEAD, transient_kb);
	if (!err)
		advise_all(loans, batch);
	/* Without an answer, the agent sets the device back itself. */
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
static bool interrupt_stream(struct loan *loan)
{
	const struct open_file *seen = &loan->seen;
	uint64_t next = seen->window_start + seen->window_pages;

	if (loan->file->result || seen->window_pages <= seen->max_pages || !seen->async_pages ||
	    next == loan->interrupted_at)
		return false;
	loan->interrupted_at = next;
	posix_fadvise(loan->fd, (off_t)(next * (uint64_t)getpagesize()), 1, POSIX_FADV_WILLNEED);
	return true;
}

/* One page for each, and more only if it came too late: every one costs the reader a miss. */
static void interrupt_streams(struct loans *loans)
{
	bool any = true;

	prctl(PR_SET_NAME, PREFETCH_WORKER_COMM);
	for (int round = 0; any && round < INTERRUPT_ROUNDS; round++) {
		any = false;
		for (uint32_t i = 0; i < loans->count; i++)
			any |= interrupt_stream(&loans->all[i]);
		if (any)
			look_at_own(loans);
	}
	prctl(PR_SET_NAME, RETUNE_COMM);
}

/*
 * Returns whether all are closed. A descriptor that turned out to be another file's may be on a
 * file system that never answers its flush, so that one is left for the worker's exit.
 */
static bool give_back(const struct loans *loans)
{
	bool all = true;

	for (const struct loan *loan = loans->all; loan < loans->all + loans->count; loan++) {
		if (loan->fd >= 0 && loan->seen.cookie != loan->file->cookie)
			all = false;
		else if (loan->fd >= 0)
			close(loan->fd);
	}
	return all;
}

/* Returns whether the worker can take another batch. */
static bool retune(struct retune_batch *batch)
{
	struct loans loans = { .count = batch->count };
	bool any = false;
	int err;

	for (uint32_t i = 0; i < loans.count; i++)
		loans.all[i] = (struct loan){ .file = &batch->files[i], .fd = -1 };
	borrow(&loans, batch);
	for (uint32_t i = 0; i < loans.count; i++)
		any |= !batch->files[i].result;
	err = any ? flip(&loans, batch) : 0;
	look_at_own(&loans);
	for (struct loan *loan = loans.all; loan < loans.all + loans.count; loan++)
		if (!loan->file->result)
			loan->file->result = err ?:
						     loan->seen.max_pages == batch->pages ?
						     0 :
						     RETUNE_CHANGED;
	/* The answer goes first, since the rest can hang. A second message says that it did not. */
	worker_reply(batch, sizeof(*batch));
	interrupt_streams(&loans);
	return give_back(&loans) && !worker_reply("", 1);
}

static int serve(void)
{
	struct retune_batch batch;

	while (worker_receive(&batch, sizeof(batch), -1) == (ssize_t)sizeof(batch))
		if (!retune(&batch))
			break;
	/* An exit that hangs would not close it, and the device would get no other worker. */
	close(WORKER_SOCKET);
	return EXIT_SUCCESS;
}

const struct worker_role retune_role = { "retune", RETUNE_COMM, .main = serve };
REGISTER(worker_roles, retune_role);
