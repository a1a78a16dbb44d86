/* SPDX-License-Identifier: GPL-2.0-only */
/* Events about devices' requests and who waits for them. The rules of events.h hold. */
#pragma once

#include "events.h"

enum io_event_type {
	EVENT_REQUEST = EVENT_FIRST_IO,
	EVENT_WAIT,
	EVENT_DEPENDENT,
	EVENT_MEMORY,
};

/* The disk's previous completion was not sent: it was not sampled, or was not a read. */
#define REQUEST_FIRST (1U << 0)

/* A read that a disk completed at head.time_ns. Each disk sends a few in a row after each tick. */
struct request_event {
	struct event head;
	__u64 start_ns; /* when the block layer allocated the request */
	__u64 sector;
	__u32 major;
	__u32 minor;
	__u32 bytes;
	__u32 flags;
};

/* Time that one thread has slept for file data or metadata since its last such event. */
struct wait_event {
	struct event head;
	__u64 process_id; /* unlike the pid, never reused */
	__u64 cgroup_id;
	__u64 file_id; /* 0 for metadata and O_DIRECT */
	__u64 wait_ns;
	__u32 pid;
	__u32 waits;
	char comm[EVENT_COMM_BYTES];
};

#define DEPENDENT_UNCACHED (1U << 0) /* a direct read or a write, which no prefetch can serve */

/*
 * A thread did latency-dependent I/O, which larger windows on its disk would delay: a small read
 * that missed the cache, a metadata read, a direct read or a synchronous write. Each thread sends
 * at most one between two ticks, whether or not its process is in scope.
 */
struct dependent_event {
	struct event head;
	__u64 file_id; /* of the thread's latest miss, or 0 */
	__u32 pid;
	__u32 flags;
	char bdi[EVENT_BDI_BYTES];
};

/* The tightest memory.max or memory.high above a sequential reader. Sent at its first wait. */
struct memory_event {
	struct event head;
	__u64 file_id;
	__u64 limit_id; /* the same for all readers that share the limit */
	__u64 limit_pages;
};
