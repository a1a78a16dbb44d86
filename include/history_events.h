/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Events about which program reads which files. Only `pagepilot run` asks for them, and they are
 * never written to a recording. Below, a run is the work of one execve under one user: that
 * process, its threads and its forks.
 */
#pragma once

#include "events.h"

enum history_event_type {
	EVENT_RUN = EVENT_FIRST_HISTORY,
	EVENT_RUN_ROOT,
	EVENT_RUN_MEMBER,
	EVENT_RUN_FILE,
	EVENT_RUN_EXIT,
};

/* A run has missed the page cache for the first time. */
struct run_event {
	struct event head;
	__u64 run_id;
	__u64 exec_id; /* shared by the runs of one execve, if its processes change user */
	/*
	 * The time of execve. It is 0 if that was before the agent started; script and variant are
	 * then 0 too.
	 */
	__u64 exec_ns;
	__u64 cgroup_id;
	__u32 pid; /* of the process that missed */
	__u32 uid;
	__u32 gid;
	__u16 script; /* a hash of the first argument that is not an option */
	__u16 variant; /* a hash of the second such argument, and of the working directory */
	char names[]; /* the executable's path, as in file_event */
};

/* The process's root directory is not that of the host's init, as in a container or a chroot. */
#define RUN_ROOT_FOREIGN (1U << 0)

/* Gives the run's root directory. It is sent right after the run_event. */
struct run_root_event {
	struct event head;
	__u64 run_id;
	__u32 flags;
	__u32 reserved;
	char names[]; /* the path of the process's root directory, as in file_event */
};

/* A thread of this process has missed for the first time. */
struct run_member_event {
	struct event head;
	__u64 run_id;
	__u32 pid;
	__u32 reserved;
};

/* These fields show whether the file at a path has been changed or replaced. */
struct file_version {
	__u64 size_bytes;
	__u64 mtime_ns;
	__u64 ino;
	__u32 generation;
	__u32 reserved;
};

#define RUN_FILE_WRITABLE (1U << 0)

/* A run has missed in a file for the first time, or a prefetch worker has read from one. */
struct run_file_event {
	struct event head;
	__u64 run_id; /* 0 if a worker read the file */
	__u64 record; /* the key of BPF's record of the file, to be passed in a page_scan_request */
	__u64 cgroup_id;
	__u64 index; /* of the first page that was read */
	struct file_version version;
	__u32 pid;
	__u32 uid; /* the task's fsuid */
	__u32 flags;
	__u32 reserved;
	char bdi[EVENT_BDI_BYTES];
	char names[]; /* as in file_event */
};

/* The process that called execve has ended, or has called it again. */
struct run_exit_event {
	struct event head;
	__u64 exec_id;
};

#define GROUP_PAGES 64
#define SCAN_GROUPS_MAX 64

struct page_scan_request {
	__u64 record;
	__u64 exec_id;
	__u64 index; /* a multiple of GROUP_PAGES */
};

/* In each bitmap, bit i stands for the page with index group * GROUP_PAGES + i. */
struct scanned_group {
	__u64 group;
	__u64 touched; /* referenced, mapped, or faulted on during the start */
	__u64 active; /* PG_active or PG_workingset is set, which shows repeated use */
};

/* The used pages in one part of a file. Groups that have no used page are left out. */
struct page_scan {
	struct file_version version;
	__u64 next_index; /* the page at which the next scan continues; 0 at the file's end */
	__u32 count;
	__u32 links; /* 0 once the file is deleted */
	/*
	 * The number of the run's readahead windows in this file that a miss started. The next
	 * field counts those that a marker started.
	 */
	__u32 misses;
	__u32 markers;
	struct scanned_group groups[SCAN_GROUPS_MAX];
};
