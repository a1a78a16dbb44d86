/* SPDX-License-Identifier: GPL-2.0-only */
/* What prefetching asks of act/: to hold a reader's file, and to read parts of it into the cache.
 */
#pragma once

#include "probe_abi.h"
#include "track/reads.h"

/* A request to a worker: read count pieces of length_bytes, at start_byte + n * stride_bytes. */
struct prefetch_order {
	int64_t start_byte;
	int64_t stride_bytes;
	uint64_t length_bytes;
	uint32_t count;
	bool bulk; /* holes are skipped, and prefetch_client.submitted is called afterwards */
};

enum prefetch_end {
	PREFETCH_READER_LEFT,
	PREFETCH_DISMISSED, /* somebody has told the worker to end */
	PREFETCH_FAILED,
};

#define PREFETCH_READER_LEFT_TEXT "the reader has ended or moved"

/* The user of a handle. Its functions are called from the event loop, never from the actor's. */
struct prefetch_client {
	/* The file is no longer held. The client must close its handle. */
	void (*ended)(struct prefetch_client *client, enum prefetch_end end, const char *why);
	/* The oldest bulk order has gone to the disk. From its end to @data_byte there is a hole.
	 */
	void (*submitted)(struct prefetch_client *client, uint64_t data_byte);
	bool shared; /* other processes read the file too, so it is held when this one exits */
};

struct prefetch_actor {
	/*
	 * Returns a handle, which @client must outlast. Else it returns NULL and a cause, which is
	 * NULL if the reader has merely exited.
	 */
	void *(*open)(void *context, const struct read_file *file, struct prefetch_client *client,
		      const char **cause);
	/* -EAGAIN if the file is not open yet, or the worker is behind. */
	int (*fetch)(void *handle, const struct prefetch_order *order);
	void (*close)(void *handle);
	void (*ask)(void *context, const struct read_query *request);
	void *context;
	/* Of the reader's cgroups; UINT64_MAX for none. The function may be NULL. */
	uint64_t (*memory_limit_bytes)(void *handle);
};
