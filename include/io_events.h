/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Events about block requests and the threads that wait for them. These are stored in recordings,
 * so the compatibility rules in events.h apply.
 */
#pragma once

#include "events.h"

enum io_event_type {
	EVENT_REQUEST = EVENT_FIRST_IO,
	EVENT_WAIT,
	EVENT_DEPENDENT,
	EVENT_MEMORY,
	EVENT_PROCESS,
	EVENT_LOAD,
};

/* The disk's previous completion was not sent: it was not sampled, or was not a read. */
#define REQUEST_FIRST (1U << 0)

/*
 * A read that a disk completed at head.time_ns. After each tick, a few consecutive reads are
 * sampled from each disk.
 */
struct request_event {
	struct event head;
	__u64 start_ns; /* when the block layer allocated the request */
	__u64 sector;
	__u32 major;
	__u32 minor;
	__u32 bytes;
	__u32 flags;
};

/* Stands for the file_id in a wait for a direct read. Older recordings have 0 there. */
#define WAIT_DIRECT 1

/* The time that a thread has slept for file data or metadata since its previous wait_event. */
struct wait_event {
	struct event head;
	__u64 process_id; /* unlike the pid, never reused */
	__u64 cgroup_id;
	__u64 file_id; /* 0 for metadata; WAIT_DIRECT for O_DIRECT */
	__u64 wait_ns;
	__u32 pid;
	__u32 waits;
	char comm[EVENT_COMM_BYTES];
};

#define PROCESS_EXITED (1U << 0) /* its last thread has exited */

/*
 * Describes the process of an earlier wait_event. A thread sends one after its first wait_event in
 * each tick. One more is sent when the whole process has exited.
 */
struct process_event {
	struct event head;
	__u64 process_id;
	__u64 cgroup_id;
	__u64 start_ns;
	__u64 running_ns; /* the thread's CPU time since its previous such event, or its first wait
			   */
	__u32 flags;
	__u32 reserved;
	char comm[EVENT_COMM_BYTES];
};

/*
 * The reads and writes that a disk has completed since its previous load_event, by the block
 * layer's counts. While a disk is idle, only the first empty interval is sent.
 */
struct load_event {
	struct event head;
	__u64 elapsed_ns;
	__u64 requests;
	__u64 bytes;
	char bdi[EVENT_BDI_BYTES];
};

#define DEPENDENT_UNCACHED (1U << 0) /* a direct read or a write, which no prefetch can serve */

/*
 * A thread did latency-dependent I/O, which larger windows on its disk would delay: a small read
 * that missed the cache, a metadata read, a direct read or a synchronous write. Each thread sends
 * at most one between two ticks, whether or not its process is in scope.
 */
struct dependent_event {
	struct event head;
	__u64 file_id; /* the file of the thread's latest miss, or 0 */
	__u32 pid;
	__u32 flags;
	char bdi[EVENT_BDI_BYTES];
};

/*
 * The tightest memory.max or memory.high that applies to a sequential reader. It is sent when the
 * reader first waits at a marker.
 */
struct memory_event {
	struct event head;
	__u64 file_id;
	__u64 limit_id; /* the same for all readers that share the limit */
	__u64 limit_pages;
};
