/* SPDX-License-Identifier: GPL-2.0-only */
/* Opening and loading the history directory, with the messages that every command shares. */
#pragma once

#include "history/catalog.h"

/*
 * Reads the entries in @path into @catalog. With @owner, as for the daemon, it makes the directory
 * and queues damaged entries for removal. Warns of each entry that it cannot use. Returns the
 * directory's descriptor, or -errno after logging; without @owner, -ENOENT is not logged.
 * An owner gets -EPROTONOSUPPORT if a newer release has written there.
 */
int history_store_load(const char *path, bool owner, struct catalog *catalog);
