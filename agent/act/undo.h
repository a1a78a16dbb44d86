/* SPDX-License-Identifier: GPL-2.0-only */
/* Putting back everything in the journal: at exit, in `restore`, and before a new start. */
#pragma once

#include "act/journal.h"

/*
 * iterator_fd is the open-file iterator, loaded with the journal's salt; or why there is none, as
 * -errno. Removes the journal, or returns -errno after logging what is left.
 */
int undo_journal(struct journal *journal, int iterator_fd);

/* Loads what a dead agent left in the directory, and undoes it. Returns 1 if there was anything. */
int undo_leftovers(const struct state_dir *dir);
