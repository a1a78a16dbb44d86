/* SPDX-License-Identifier: GPL-2.0-only */
/* What a replay worker's threads do with one listed file. */
#pragma once

#include "act/worker/reader_view.h"
#include "history/replay.h"

/*
 * Opens a listed file as the reader would. Returns a descriptor, -ESTALE if the file is changed,
 * replaced, missing, no longer readable or on none of @order's devices. Returns another -errno if
 * the file is only to be left alone this time.
 */
int replay_file_open(const struct reader_view *view, const struct replay_order *order,
		     const struct listed_file *file);

/* Asks for @count ranges and waits for their reads to end, without marking any page as used. */
void replay_file_read(int fd, const struct plan_range *ranges, size_t count);
