/* SPDX-License-Identifier: GPL-2.0-only */
/* For a prefetch worker: reading parts of one open file into the cache, with FADV_WILLNEED. */
#pragma once

#include "act/fetch_protocol.h"

struct fetch_file {
	int fd; /* -1 until an opener has sent it */
	uint64_t piece_bytes;
	bool sparse; /* the file has holes, and the worker may seek to find them */
	int64_t data_start; /* the extent without holes that was found last */
	int64_t data_end;
};

/* Takes over @fd, which came with @attach. */
void fetch_file_attach(struct fetch_file *file, int fd, const struct fetch_request *attach);

/* Starts the reads. After a bulk order, returns the first byte beyond it that is not in a hole. */
uint64_t fetch_file_read(struct fetch_file *file, const struct prefetch_order *order);
