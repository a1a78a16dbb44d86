/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Messages between the agent, a cgroup's prefetch worker, and the openers that find files for it.
 *
 * Opening another process's file takes root, and can hang. So a short-lived opener does it outside
 * the reader's cgroups, and sends the descriptor to the worker, which has no privilege left. The
 * opener is lent the agent's end of the worker's socket, so the agent never holds the file.
 */
#pragma once

#include "act/worker/worker.h"
#include "decide/prefetch/actor.h"

#define FETCH_CGROUPS_BYTES 8192
#define FETCH_CAUSE_BYTES 160
/* At two descriptors each, a worker stays within the usual limit of 1,024. */
#define FETCH_FILES_MAX 128
/* The agent ends them sooner. This is for an agent that has been stopped, or is starved. */
#define FETCH_IDLE_MS 3000

struct fetch_reader {
	uint32_t pid;
	uint32_t thread; /* a living one, whose folder in /proc stands for the process */
};

/* The worker's first message: whose cgroups it joins. */
struct fetch_setup {
	struct fetch_reader reader;
	int io_priority;
	char cgroups[FETCH_CGROUPS_BYTES]; /* the reader's, when the agent checked their limits */
};

/* An opener's only message, which carries the socket. It replies with a fetch_reply. */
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
		reader; /* FETCH_EXPECT: hold the file while it lasts; 0 for no such tie */
	uint64_t piece_bytes; /* FETCH_ATTACH: one FADV_WILLNEED reads no more, and does not say so
			       */
	bool borrowed; /* FETCH_ATTACH: it shares its file position with the reader */
	struct prefetch_order order; /* FETCH_READ */
};

enum fetch_status {
	FETCH_OPENED,
	FETCH_SUBMITTED, /* a bulk order */
	FETCH_READER_LEFT,
	FETCH_DISMISSED, /* by a signal that asks the worker to end */
	FETCH_FAILED,
};

struct fetch_reply {
	uint64_t id; /* 0 if it is about the worker and all of its files */
	enum fetch_status status;
	uint64_t data_byte; /* FETCH_SUBMITTED: the first byte after the order that is not a hole */
	char cause[FETCH_CAUSE_BYTES]; /* FETCH_FAILED */
};

/* Reads the present /proc/PID/task/TID/cgroup of @reader. Returns 0 or -errno. */
int fetch_read_cgroups(const struct fetch_reader *reader, char cgroups[FETCH_CGROUPS_BYTES]);

extern const struct worker_role fetch_role, fetch_opener_role;
