/* SPDX-License-Identifier: GPL-2.0-only */
/* The agent's side of a retune: updating the journal before and after the worker acts. */
#include "act/retune.h"

#include <errno.h>
#include <unistd.h>

#include "act/knob.h"
#include "decide/context.h"

uint64_t retune_transient_kb(const struct retune_batch *batch)
{
	uint64_t page_kb = (uint64_t)getpagesize() / KIB;

	if (batch->keep_noreuse || batch->pages * page_kb == 2 * batch->device_kb)
		return batch->pages / 2 * page_kb;
	return batch->pages * page_kb;
}

/* Whether the batch only restores originals, so that the journal on disk already covers it. */
static bool only_undoes(const struct journal_knob *knob, const struct retune_batch *batch)
{
	for (uint32_t i = 0; i < batch->count; i++)
		if (batch->files[i].original_pages != batch->pages)
			return false;
	return knob->transient == knob->value || knob->transient == knob->original;
}

int retune_prepare(struct journal *journal, uint64_t identity, struct retune_batch *batch)
{
	struct journal_knob *knob;
	int err = knob_claim(journal, batch->bdi, identity, KNOB_READ_AHEAD, &knob);

	if (err)
		return err;
	batch->device_kb = knob->value;
	knob->transient = retune_transient_kb(batch);
	for (uint32_t i = 0; i < batch->count && !err; i++) {
		const struct retune_file *file = &batch->files[i];
		struct journal_window *window = table_find(&journal->windows, file->cookie);

		if (!window && table_count(&journal->windows) < JOURNAL_WINDOWS_MAX)
			window = table_add(&journal->windows, file->cookie, sizeof(*window));
		if (window) {
			window->original_pages = file->original_pages;
			window->previous_pages = file->from_pages;
			window->pages = batch->pages;
		} else {
			err = DECIDE_JOURNAL_FULL;
		}
	}
	err = err ?: journal_save(journal);
	/*
	 * Go ahead with an undo even if the journal could not be saved: a harmful trial must be
	 * rolled back even when the state directory is full.
	 */
	if (only_undoes(knob, batch))
		return 0;
	if (err) {
		for (uint32_t i = 0; i < batch->count; i++)
			batch->files[i].result = err;
		retune_conclude(journal, batch, true);
	}
	return err;
}

void retune_note_stranded(struct journal_knob *knob)
{
	uint64_t current;

	/*
	 * Do not record a transient value that is twice the original. Files that inherited it
	 * cannot be told from those advised FADV_SEQUENTIAL, and few files are opened in so short a
	 * time, so undo leaves them alone.
	 */
	if (knob->transient == 2 * knob->original)
		return;
	if (knob->transient != knob->value && !knob_read(knob->bdi, knob->name, &current) &&
	    current == knob->transient)
		knob_note_given(knob, current);
}

void retune_conclude(struct journal *journal, const struct retune_batch *batch, bool answered)
{
	struct journal_knob *knob = journal_find_knob(journal, batch->bdi, KNOB_READ_AHEAD);
	uint64_t current;

	if (knob && knob->transient != knob->value) {
		if (!answered) {
			state_dir_await_flips(journal->dir);
			retune_note_stranded(knob);
		}
		/*
		 * If the device cannot be set back, the journal keeps the transient value for undo.
		 */
		if (answered || knob_read(knob->bdi, knob->name, &current) ||
		    current != knob->transient || !knob_write(knob->bdi, knob->name, knob->value))
			knob->transient = knob->value;
	}
	for (uint32_t i = 0; answered && i < batch->count; i++) {
		struct journal_window *window =
			table_find(&journal->windows, batch->files[i].cookie);

		if (!window)
			continue;
		if (batch->files[i].result)
			window->pages = window->previous_pages;
		window->previous_pages = window->pages;
		if (window->pages == window->original_pages)
			table_delete(&journal->windows, window);
	}
	journal_save(journal);
}
