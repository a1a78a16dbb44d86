/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Messages between the agent, a cgroup's prefetch worker, and the openers that find files for it.
 *
 * Opening another process's file takes root, and can hang. So a short-lived opener does it outside
 * the reader's cgroups, and sends the descriptor to the worker, which has no privilege left. The
 * agent lends the opener its own end of the worker's socket for this, so the agent never holds the
 * file.
 */
#pragma once

#include "act/worker/worker.h"
#include "decide/prefetch/actor.h"

#define FETCH_CGROUPS_BYTES 8192
#define FETCH_CAUSE_BYTES 160
/* Each file takes two descriptors, so a worker stays within the usual limit of 1,024. */
#define FETCH_FILES_MAX 128
/*
 * A worker closes a file, or exits, after being idle for this long. The agent normally ends idle
 * prefetching sooner; this timeout is for when the agent is stopped or starved.
 */
#define FETCH_IDLE_MS 3000

struct fetch_reader {
	uint32_t pid;
	uint32_t thread; /* a living thread, whose folder in /proc is used for the process */
};

/* The first message to a worker. It names the reader whose cgroups the worker must join. */
struct fetch_setup {
	struct fetch_reader reader;
	int io_priority;
	/* The reader's cgroups at the time when the agent checked their limits. */
	char cgroups[FETCH_CGROUPS_BYTES];
};

/*
 * The only message to an opener. It names the file to open and carries the worker's socket. The
 * opener replies with a fetch_reply.
 */
struct fetch_target {
	uint64_t id;
	uint64_t cookie;
	uint64_t inode_id;
	uint64_t ino;
	struct fetch_reader reader;
	uint32_t flags; /* FILE_* */
};

enum fetch_command {
	FETCH_EXPECT, /* from the agent: a descriptor will come for this ID */
	FETCH_ATTACH, /* from an opener, with the descriptor */
	FETCH_READ,
	FETCH_CLOSE,
};

/* Each later message to the worker. */
struct fetch_request {
	uint64_t id;
	enum fetch_command command;
	struct fetch_reader
		/*
		 * FETCH_EXPECT: the worker closes the file when this reader exits. Zero if the file
		 * is not tied to one reader.
		 */
		reader;
	/*
	 * FETCH_ATTACH: the most that one FADV_WILLNEED reads. The kernel silently ignores the rest
	 * of a longer range.
	 */
	uint64_t piece_bytes;
	bool borrowed; /* FETCH_ATTACH: the descriptor shares the reader's file position */
	struct prefetch_order order; /* FETCH_READ */
};

enum fetch_status {
	FETCH_OPENED,
	FETCH_SUBMITTED, /* the reads of a bulk order have been started */
	FETCH_READER_LEFT,
	FETCH_DISMISSED, /* a signal has asked the worker to end */
	FETCH_FAILED,
};

struct fetch_reply {
	uint64_t id; /* 0 if the reply is about the worker and all of its files */
	enum fetch_status status;
	uint64_t data_byte; /* FETCH_SUBMITTED: the first byte after the order that is not a hole */
	char cause[FETCH_CAUSE_BYTES]; /* FETCH_FAILED */
};

/* Reads the present /proc/PID/task/TID/cgroup of @reader. Returns 0 or -errno. */
int fetch_read_cgroups(const struct fetch_reader *reader, char cgroups[FETCH_CGROUPS_BYTES]);

extern const struct worker_role fetch_role, fetch_opener_role;
