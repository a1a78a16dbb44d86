/* SPDX-License-Identifier: GPL-2.0-only */
/* What a replay worker's threads do with one listed file. */
#pragma once

#include "act/worker/reader_view.h"
#include "history/replay.h"

/*
 * Opens a listed file with the program's root directory and credentials, and returns the
 * descriptor. Returns -ESTALE if the file is changed, replaced, missing, no longer readable or on
 * none of @order's devices; the file is then dropped from the list. Any other -errno means that the
 * file is skipped this time but stays listed.
 */
int replay_file_open(const struct reader_view *view, const struct replay_order *order,
		     const struct listed_file *file);

/* Starts reading @count ranges and waits for the reads to end, without marking any page as used. */
void replay_file_read(int fd, const struct plan_range *ranges, size_t count);
