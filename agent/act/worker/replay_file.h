/* SPDX-License-Identifier: GPL-2.0-only */
/* What a replay worker's threads do with one listed file. */
#pragma once

#include "act/worker/reader_view.h"
#include "history/replay.h"

/*
 * The directory of the file that a thread has opened last. The next file is often in the same one,
 * and then needs one lookup instead of one for each part of its path. Start with a zeroed struct.
 */
struct replay_directory {
	const char *path; /* the path of that file, or NULL if there is no directory */
	size_t length; /* of the directory's part of @path */
	struct reader_entry entry;
};

void replay_directory_close(struct replay_directory *directory);

/*
 * Opens a listed file with the program's root directory and credentials, and returns the
 * descriptor. Returns -ESTALE if the file is changed, replaced, missing, no longer readable or on
 * none of @order's devices; the file is then dropped from the list. Any other -errno means that the
 * file is skipped this time but stays listed.
 */
int replay_file_open(const struct reader_view *view, const struct replay_order *order,
		     struct replay_directory *directory, const struct listed_file *file);

/* Starts reading @count ranges. */
void replay_file_start(int fd, const struct plan_range *ranges, size_t count);

/* Waits for the reads that were started at @began_ns to end, without marking any page as used. */
void replay_file_await(int fd, const struct plan_range *ranges, size_t count, uint64_t began_ns);
