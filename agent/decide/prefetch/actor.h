/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The operations that prefetch needs from act/: holding a reader's file open, and reading parts of
 * it into the page cache.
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

/*
 * Callbacks for the user of a handle. They are called from the event loop, never from within a
 * function of struct prefetch_actor.
 */
struct prefetch_client {
	/* The worker no longer holds the file open. The client must close its handle. */
	void (*ended)(struct prefetch_client *client, enum prefetch_end end, const char *why);
	/*
	 * The worker has submitted the oldest bulk order to the disk. The file has a hole from the
	 * end of that order up to @data_byte.
	 */
	void (*submitted)(struct prefetch_client *client, uint64_t data_byte);
	bool shared; /* other processes read the file too, so keep it open when this reader exits */
};

struct prefetch_actor {
	/*
	 * Returns a handle for @file; @client must outlive it. On failure it returns NULL and sets
	 * *cause to a description, or to NULL if the reader has merely exited.
	 */
	void *(*open)(void *context, const struct read_file *file, struct prefetch_client *client,
		      const char **cause);
	/*
	 * Sends @order. Returns -EAGAIN if the file is not open yet, or the worker has a backlog.
	 */
	int (*fetch)(void *handle, const struct prefetch_order *order);
	void (*close)(void *handle);
	void (*ask)(void *context, const struct read_query *request);
	void *context;
	/*
	 * Returns the memory limit of the reader's cgroups, or UINT64_MAX if there is none. This
	 * pointer may be NULL.
	 */
	uint64_t (*memory_limit_bytes)(void *handle);
};
