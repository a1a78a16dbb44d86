/* SPDX-License-Identifier: GPL-2.0-only */
/* For a prefetch worker: opening the reader's file without disturbing the reader. */
#pragma once

#include "act/fetcher.h"

struct fetch_file {
	int fd; /* negative if there is none */
	uint64_t piece_bytes; /* one FADV_WILLNEED reads no more, and says nothing of the rest */
};

/*
 * Returns NULL, or the cause of a failure: empty if the reader has merely finished with the file.
 * It can block. Even after a failure file->fd may be open, and is the caller's to close.
 */
const char *fetch_open(const struct fetch_target *target, struct fetch_file *file);
