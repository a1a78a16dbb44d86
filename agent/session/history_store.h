/* SPDX-License-Identifier: GPL-2.0-only */
/* Opening and loading the history directory, with the messages that every command shares. */
#pragma once

#include "history/catalog.h"

/*
 * Reads the entries in @path into @catalog, and warns of each entry that it cannot use. @owner is
 * set by an agent that will write to the store: the directory is then created if it is missing, and
 * damaged entries are queued for removal. Returns the directory's descriptor, or -errno after
 * logging the error; without @owner, -ENOENT is not logged. With @owner, the result is
 * -EPROTONOSUPPORT if any entry has a newer format than this release reads.
 */
int history_store_load(const char *path, bool owner, struct catalog *catalog);
