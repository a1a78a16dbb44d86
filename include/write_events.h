/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Events about buffered writing. A stream is what is written through one open file. With O_APPEND,
 * it is what is appended to the inode through any open file. A run is a range of pages that a
 * stream dirtied in order. Positions and lengths are in pages.
 */
#pragma once

#include "events.h"

enum write_event_type {
	EVENT_WRITER = EVENT_FIRST_WRITE,
	EVENT_WRITTEN,
	EVENT_UNWRITTEN,
};

#define WRITER_PATH_CUT (1U << 0)
/* A known stream has a new name; without this flag, the stream's counts start from zero. */
#define WRITER_RENAMED (1U << 1)

/* Comes before any other event with its stream_id. */
struct writer_event {
	struct event head;
	__u64 stream_id;
	__u64 inode_id;
	__u32 flags;
	__u32 reserved;
	char bdi[EVENT_BDI_BYTES];
	char names[]; /* as in file_event */
};

#define WRITE_APPENDS (1U << 0) /* O_APPEND */
#define WRITE_IGNORED (1U << 1) /* O_DIRECT, O_SYNC, O_DSYNC or FADV_RANDOM */
#define WRITE_FLUSHES (1U << 2) /* it has f_op->flush, which every close calls */
#define WRITE_LOCKED (1U << 3) /* somebody has had a lock or lease on the file */
#define WRITE_DELETED (1U << 4)
#define WRITE_CLOSED (1U << 5)
#define WRITE_GONE (1U << 6) /* the file has left memory, so nothing of it is dirty */
#define WRITE_FORGOTTEN (1U << 7) /* its BPF record was evicted; only stream_id is valid */

#define WRITE_NO_PAGE (~0ULL)

/*
 * A stream's whole state. Events carry this and never a difference, so that each can be used even
 * if an earlier one was lost.
 */
struct write_state {
	__u64 stream_id;
	__u64 dirtied_pages; /* the pages that the stream turned from clean to dirty */
	__u64 run_id; /* changes when another run of consecutive pages takes over */
	__u64 run_start;
	__u64 run_end;
	__u64 grown_from; /* the page from which the run has extended the file; or WRITE_NO_PAGE */
	__u64 cgroup_id; /* this field and those below describe the process that wrote last */
	__u32 pid;
	__u32 fd;
	char comm[EVENT_COMM_BYTES];
	__u32 flags;
	__u32 reserved;
};

/* Sent after each MiB that a stream dirties. */
struct written_event {
	struct event head;
	struct write_state state;
};

/* The answer to a query: the dirty and writeback pages in the range that the stream wrote. */
struct unwritten_event {
	struct event head;
	struct write_state state;
	__u64 size_bytes;
	__u64 writeback_pages;
	__u64 dirty_pages; /* WRITE_NO_PAGE if they were not counted */
	__u64 searched_from;
	__u64 first_dirty; /* at or after searched_from; or WRITE_NO_PAGE */
};
