/* SPDX-License-Identifier: GPL-2.0-only */
/* Putting back everything in the journal: at exit, in `restore`, and before a new start. */
#pragma once

#include "act/journal.h"

/*
 * Restores every setting and open file in the journal. @iterator_fd is the open-file iterator,
 * loaded with the journal's salt, or the -errno of loading it. Removes the journal and returns 0,
 * or returns -errno after logging what is left.
 */
int undo_journal(struct journal *journal, int iterator_fd);

/*
 * Undoes the journal that a dead agent left in @dir. Returns 1 if it did, 0 if there was no
 * journal, or -errno.
 */
int undo_leftovers(const struct state_dir *dir);
