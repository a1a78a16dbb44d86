/* SPDX-License-Identifier: GPL-2.0-only */
/* Putting back everything in the journal: at exit, in `restore`, before a new start, and for a
 * pause. */
#pragma once

#include "act/journal.h"

/*
 * Restores every setting and open file in the journal. @iterator_fd is the open-file iterator,
 * loaded with the journal's salt, or the -errno of loading it. Removes the journal and returns 0,
 * or returns -errno after logging what is left.
 */
int undo_journal(struct journal *journal, int iterator_fd);

/* What could not be restored. */
struct undo_remains {
	char setting[KNOB_NAME_BYTES + EVENT_BDI_BYTES + 4]; /* one such setting, or empty */
	size_t files; /* open files that keep a changed window */
	bool unfinished; /* some open files have not been looked at */
};

/*
 * As undo_journal(), for an agent that goes on running: it blocks for a few seconds at most, and
 * the journal stays in use. No retune worker may be running.
 */
void undo_for_pause(struct journal *journal, int iterator_fd, struct undo_remains *remains);

/*
 * Undoes the journal that a dead agent left in @dir. Returns 1 if it did, 0 if there was no
 * journal, or -errno.
 */
int undo_leftovers(const struct state_dir *dir);
