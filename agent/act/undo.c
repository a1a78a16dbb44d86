/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/undo.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "act/knob.h"
#include "act/retune.h"
#include "probe/loader.h"
#include "probe/open_files.h"
#include "read_events.h"
#include "util/log.h"
#include "util/text.h"

/* The most open files restored in one pass. Passes repeat while they find more. */
#define PASS_FILES 1024
#define PASSES_MAX 256
/*
 * The process that was listed may close a file that another process still has open, so up to this
 * many processes are tried for each file.
 */
#define HOLDERS_TRIED 3
/* A worker replies in milliseconds. Its cleanup afterwards can hang, and matters less. */
#define ANSWER_TIMEOUT_MS 5000
#define FINISH_TIMEOUT_MS 300
/*
 * The sweep gives up after this long, so that the agent ends well within systemd's stop timeout of
 * 90 s, however many files hang.
 */
#define SWEEP_LONGEST_NS (30 * NS_PER_S)
/* For a pause the sweep gives up sooner, since it blocks the event loop and can be repeated. */
#define PAUSE_SWEEP_LONGEST_NS (3 * NS_PER_S)

struct changed_file {
	struct retune_file file;
	char bdi[EVENT_BDI_BYTES];
	uint32_t pages;
	bool noreuse;
	bool taken;
};

struct attempt {
	/* keyed by the open file's cookie, however many descriptors share it */
	struct table_node node;
	uint32_t holders;
	bool again;
};

struct sweep {
	struct journal *journal;
	struct workers workers;
	struct table attempts;
	bool again; /* some attempt is to be repeated */
	struct changed_file changed_files[PASS_FILES];
	size_t count;
	size_t restored;
	size_t failed;
	uint64_t deadline_ns;
};

static uint64_t kb_to_pages(uint64_t kb)
{
	return kb * KIB / (uint64_t)getpagesize();
}

/*
 * If a file inherited the limit @pages from a read_ahead_kb that the agent set, returns the limit
 * that it would have inherited from the original setting. Otherwise returns @pages. FADV_SEQUENTIAL
 * doubles both limits.
 */
static uint64_t without_given(const struct journal_knob *knob, uint64_t pages)
{
	uint64_t original = knob ? kb_to_pages(knob->original) : 0;

	if (!knob || pages == original)
		return pages;
	for (uint64_t factor = 1; factor <= 2; factor++)
		for (size_t i = 0; i < knob->given_count; i++)
			if (pages == factor * kb_to_pages(knob->given[i]))
				return factor * original;
	return pages;
}

/*
 * Returns the limit that the file would have without the agent. A limit that the file's own program
 * set is returned unchanged.
 */
static uint64_t pages_without_agent(const struct journal *journal, const struct open_file *open)
{
	const struct journal_window *window = table_find(&journal->windows, open->cookie);
	const struct journal_knob *knob = journal_find_knob(journal, open->bdi, KNOB_READ_AHEAD);
	bool retuned = window && (open->max_pages == window->pages ||
				  open->max_pages == window->previous_pages);

	if (!retuned)
		return without_given(knob, open->max_pages);
	/*
	 * Twice the device's original value means that the file had FADV_SEQUENTIAL. Restore that
	 * limit, even if the policy later gave the device the same value.
	 */
	if (knob && window->original_pages == 2 * kb_to_pages(knob->original))
		return window->original_pages;
	return without_given(knob, window->original_pages);
}

static void collect(const struct open_file *open, void *context)
{
	struct sweep *sweep = context;
	uint64_t pages = pages_without_agent(sweep->journal, open);
	struct changed_file *changed = &sweep->changed_files[sweep->count];
	struct attempt *attempt = table_find(&sweep->attempts, open->cookie);

	if (pages == open->max_pages || !open->pid || sweep->count == PASS_FILES ||
	    (open->flags & FILE_HINT_RANDOM) || (attempt && !attempt->again))
		return;
	attempt = attempt ?: table_add(&sweep->attempts, open->cookie, sizeof(*attempt));
	if (attempt)
		attempt->again = false;
	*changed = (struct changed_file){ .file = { .cookie = open->cookie,
						    .pid = open->pid,
						    .from_pages = open->max_pages,
						    .original_pages = (uint32_t)pages },
					  .pages = (uint32_t)pages,
					  .noreuse = open->flags & FILE_HINT_NOREUSE };
	text_copy(changed->bdi, sizeof(changed->bdi), open->bdi);
	sweep->count++;
}

static int send_and_wait(struct sweep *sweep, struct retune_batch *batch)
{
	const struct journal_knob *knob =
		journal_find_knob(sweep->journal, batch->bdi, KNOB_READ_AHEAD);
	struct worker *worker = NULL;
	uint64_t left_ms = minus(sweep->deadline_ns, monotonic_ns()) / NS_PER_MS;
	int timeout_ms = (int)clamp_u64(left_ms, FINISH_TIMEOUT_MS, ANSWER_TIMEOUT_MS);
	char finished;
	bool flips;
	int err;

	if (!knob)
		return -ENODEV;
	if (!left_ms)
		return -ETIMEDOUT;
	batch->device_kb = knob->value;
	/* Most files only need the device's own value, and then the journal need not be touched. */
	flips = retune_transient_kb(batch) != batch->device_kb;
	err = flips ? retune_prepare(sweep->journal, knob->identity, batch) : 0;
	if (err)
		return err;
	err = worker_start(&sweep->workers, &retune_role, NULL, NULL, &worker) ?:
		      worker_send(worker, batch, sizeof(*batch))	       ?:
		      (int)MIN(worker_await(worker, batch, sizeof(*batch), timeout_ms), 0);
	if (!err)
		worker_await(worker, &finished, 1, FINISH_TIMEOUT_MS);
	worker_stop(worker);
	if (flips)
		retune_conclude(sweep->journal, batch, !err);
	if (sweep->workers.count >= RETUNE_FILES_MAX / 2)
		workers_release(&sweep->workers);
	return err;
}

static void try_another_holder(struct sweep *sweep, uint64_t cookie)
{
	struct attempt *attempt = table_find(&sweep->attempts, cookie);

	if (attempt && ++attempt->holders < HOLDERS_TRIED)
		sweep->again = attempt->again = true;
}

static void retune_matching(struct sweep *sweep, const struct changed_file *first)
{
	struct retune_batch batch = { .pages = first->pages, .keep_noreuse = first->noreuse };
	int err;

	text_copy(batch.bdi, sizeof(batch.bdi), first->bdi);
	for (struct changed_file *changed = sweep->changed_files;
	     changed < sweep->changed_files + sweep->count && batch.count < RETUNE_FILES_MAX;
	     changed++) {
		if (changed->taken || changed->pages != batch.pages ||
		    changed->noreuse != batch.keep_noreuse || strcmp(changed->bdi, batch.bdi) != 0)
			continue;
		changed->taken = true;
		batch.files[batch.count++] = changed->file;
	}
	err = send_and_wait(sweep, &batch);
	for (uint32_t i = 0; i < batch.count; i++) {
		int result = err ?: batch.files[i].result;

		if (result == RETUNE_NO_DESCRIPTOR)
			try_another_holder(sweep, batch.files[i].cookie);
		sweep->restored += !result;
		sweep->failed += result && result != RETUNE_NO_DESCRIPTOR && result != -ENODEV;
	}
}

static int undo_windows(struct journal *journal, int iterator_fd, uint64_t longest_ns,
			struct undo_remains *remains)
{
	struct sweep *sweep = iterator_fd < 0 ? NULL : calloc(1, sizeof(*sweep));
	int err = 0;

	if (!sweep)
		return iterator_fd < 0 ? iterator_fd : -ENOMEM;
	sweep->deadline_ns = monotonic_ns() + longest_ns;
	sweep->journal = journal;
	sweep->workers =
		(struct workers){ .iterator_fd = iterator_fd, .lock_fd = journal->dir->lock_fd };
	for (int pass = 0; !err && (!pass || sweep->count == PASS_FILES || sweep->again); pass++) {
		if (pass == PASSES_MAX || monotonic_ns() > sweep->deadline_ns) {
			log_warn(
				"more open files are left, and keep their windows until they are closed");
			remains->unfinished = true;
			break;
		}
		sweep->count = 0;
		sweep->again = false;
		err = open_files_for_each(iterator_fd, 0, collect, sweep);
		for (size_t i = 0; i < sweep->count; i++)
			if (!sweep->changed_files[i].taken)
				retune_matching(sweep, &sweep->changed_files[i]);
	}
	if (sweep->restored)
		log_info("restored the windows of %zu open file%s", sweep->restored,
			 sweep->restored == 1 ? "" : "s");
	if (sweep->failed)
		log_warn(
			"%zu open files could not be retuned, and keep their windows until they are closed",
			sweep->failed);
	remains->files = sweep->failed;
	workers_release(&sweep->workers);
	table_clear(&sweep->attempts);
	free(sweep);
	return err;
}

static int undo_knobs(struct journal *journal, struct undo_remains *remains)
{
	struct journal_knob *entry;
	int result = 0;

	table_for_each(&journal->knobs, entry) {
		const struct journal_knob knob = *entry;
		const char *owner = knob.bdi[0] ? knob.bdi : "vm";
		uint64_t current = knob.original, after;
		int err;

		knob_read(knob.bdi, knob.name, &current);
		err = knob_reset(journal, knob.bdi, knob.name);
		if (err == -ENODEV) {
			if (knob_read(knob.bdi, knob.name, &after) || after == current)
				log_info(
					"%s of %s is left alone: the device is gone or was replaced",
					knob.name, owner);
		} else if (err == -EBUSY) {
			if (current != knob.original)
				log_info("%s of %s stays at %" PRIu64 ": somebody else set that",
					 knob.name, owner, current);
		} else if (err) {
			log_error("cannot restore %s of %s to %" PRIu64
				  ": %s; 'pagepilot restore' will try again",
				  knob.name, owner, knob.original, strerror(-err));
			snprintf(remains->setting, sizeof(remains->setting), "%s of %s", knob.name,
				 owner);
			result = err;
		} else if (current != knob.original) {
			log_info("%s of %s: %" PRIu64 " -> %" PRIu64 ": restored", knob.name, owner,
				 current, knob.original);
		}
	}
	return result;
}

static bool touches_open_files(const struct journal *journal)
{
	const struct journal_knob *knob;

	table_for_each(&journal->knobs, knob)
		if (knob->given_count || knob->transient != knob->value)
			return true;
	return table_count(&journal->windows);
}

static int undo_all(struct journal *journal, int iterator_fd, uint64_t longest_ns,
		    struct undo_remains *remains)
{
	struct journal_knob *knob;
	int err;

	state_dir_await_flips(journal->dir);
	table_for_each(&journal->knobs, knob)
		retune_note_stranded(knob);
	err = undo_knobs(journal, remains);
	if (touches_open_files(journal)) {
		int unseen = undo_windows(journal, iterator_fd, longest_ns, remains);

		if (unseen)
			log_error(
				"cannot look at open files to restore their windows: %s; 'pagepilot restore' will try again",
				strerror(-unseen));
		/*
		 * Restore the settings again, in case a worker died during the sweep and left a
		 * device at its transient value.
		 */
		err = err ?: undo_knobs(journal, remains) ?: unseen;
		remains->unfinished |= unseen != 0;
	}
	return err;
}

int undo_journal(struct journal *journal, int iterator_fd)
{
	int err = undo_all(journal, iterator_fd, SWEEP_LONGEST_NS, &(struct undo_remains){ 0 });

	if (!err)
		journal_remove(journal);
	return err;
}

void undo_for_pause(struct journal *journal, int iterator_fd, struct undo_remains *remains)
{
	*remains = (struct undo_remains){ 0 };
	undo_all(journal, iterator_fd, PAUSE_SWEEP_LONGEST_NS, remains);
	if (remains->files || remains->unfinished || !table_count(&journal->windows))
		return;
	table_clear(&journal->windows);
	journal_save(journal);
}

int undo_leftovers(const struct state_dir *dir)
{
	struct loader loader = { 0 };
	struct journal journal;
	int found, iterator_fd = -EBADF;

	journal_init(&journal, dir, 0);
	found = journal_load(&journal);
	if (found < 0)
		return found;
	if (touches_open_files(&journal))
		iterator_fd =
			loader_load(&loader, &(struct probe_config){ .salt = journal.salt }) ?:
				loader_program_fd(&loader, "list_open_files");
	found = undo_journal(&journal, iterator_fd) ?: found;
	loader_unload(&loader);
	journal_release(&journal);
	return found;
}
