/* SPDX-License-Identifier: GPL-2.0-only */
/* What the controller of prefetch across files and its workers tell each other. */
#pragma once

#include <string.h>

#include "policy/path_filter.h"
#include "util/base.h"
#include "walk_events.h"

/* Files with longer paths are not prefetched. */
#define TREE_PATH_BYTES 1024

struct tree_miss {
	uint64_t time_ns;
	uint64_t wait_ns;
	uint32_t kind; /* enum path_miss_kind */
	uint32_t start_byte;
	uint32_t end_byte;
	char bdi[EVENT_BDI_BYTES];
	char path[TREE_PATH_BYTES];
};

/* The size of a miss that is cut after its path. */
static inline size_t tree_miss_size(const struct tree_miss *miss)
{
	return offsetof(struct tree_miss, path) + strlen(miss->path) + 1;
}

struct tree_limits {
	uint64_t unused_bytes; /* the most that may have been prefetched and not yet read */
	uint64_t in_flight_bytes; /* 0 pauses all I/O */
	/* the transfer size that costs the device as much as one small random read */
	uint64_t request_bytes;
	uint64_t bytes_per_s;
	uint64_t advice_bytes; /* the most that one FADV_WILLNEED reads */
	/* a longer read of one file is left to the kernel's readahead; 0 if none is */
	uint64_t stream_bytes;
	/* the mean wait from which files that are read in no known order are worth prefetching */
	uint64_t set_wait_ns;
	/* the processor time to prefetch a file, besides that for its bytes */
	uint64_t cpu_file_ns;
	double cpu_ns_per_byte;
	bool seeks;
};

enum tree_end {
	TREE_RUNNING,
	TREE_FINISHED,
	TREE_DISMISSED, /* stopped or of no use, so the next worker starts only after a backoff */
	TREE_FAILED,
};

#define TREE_TEXT_BYTES 128

/* Running totals of one worker. */
struct tree_report {
	uint64_t directories; /* listed ahead of the walker */
	uint64_t inodes;
	uint64_t metadata_reads; /* lookups and listings that had to wait for the disk */
	uint64_t files;
	uint64_t used_files;
	uint64_t cached_files; /* of @files, those that turned out to need no read */
	uint64_t fetched_bytes;
	uint64_t used_bytes;
	uint64_t unused_bytes; /* as tree_limits counts them: old waste is forgotten */
	uint32_t end; /* enum tree_end */
	char order[TREE_TEXT_BYTES]; /* completes "PROGRAM goes through it ..." */
	char cause[TREE_TEXT_BYTES]; /* of the end */
};

struct tree_actor {
	/*
	 * Starts a worker, which gets a copy of @filter, and whose reports go to trees_report(). On
	 * failure, returns NULL and sets @cause, which is empty if the walker has exited.
	 */
	void *(*open)(void *context, uint64_t key, const struct walker_identity *walker,
		      const struct path_filter *filter, const char **cause);
	/* These return 0, or -errno if the message was dropped. */
	int (*limit)(void *handle, const struct tree_limits *limits);
	int (*miss)(void *handle, const struct tree_miss *miss);
	/* Stops the worker and frees @handle. */
	void (*close)(void *handle);
	void *context;
};
