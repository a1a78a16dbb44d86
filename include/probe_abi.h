/* SPDX-License-Identifier: GPL-2.0-only */
/* What the agent and its BPF programs share besides events. None of it is ever stored. */
#pragma once

#include "events.h"

#define RING_BYTES (4U << 20)
#define SCOPE_MAX 512
/* The size of the agent's table of files being read. A full table takes about 18 MiB in all. */
#define READ_FILES_MAX 12288

/*
 * A prefetch worker's comm. Every pagepilot command recognises workers by it, including those of a
 * daemon that runs beside it.
 */
#define PREFETCH_WORKER_COMM "pagepilot-fetch"

struct probe_config {
	__u64 salt; /* keeps kernel addresses out of the identifiers made from them */
	__u32 page_shift;
	__u32 o_direct; /* the value of O_DIRECT, which depends on the architecture */
	__u8 scope_devices;
	__u8 scope_pids;
	__u8 scope_cgroups;
};

/* The state of request sampling for one disk. */
struct watched_disk {
	__u32 tick; /* tick_count when samples was last reset */
	__u16 samples;
	__u16 in_a_row; /* its last completion was sampled */
};

struct bdi_key {
	char name[EVENT_BDI_BYTES];
};

enum read_query_kind {
	QUERY_FILE, /* sends a totals_event */
	QUERY_INODE, /* sends the inode's pending evict_event */
	QUERY_PAGES, /* sends the pending evict_event, then a page_sample_event */
};

struct read_query {
	__u64 id;
	__u64 tag;
	__s64 start_byte;
	__s64 step_bytes;
	__u32 samples;
	__u32 kind;
};

/*
 * The BPF program inspect_inode fills this in for one of its caller's descriptors, which may be an
 * O_PATH descriptor.
 */
struct inode_query {
	__u32 fd;
	__u16 leased;
	__u16 page_locked; /* whether `page` is locked, as it is while being read */
	__u64 page; /* the index of the page to check; the caller sets it and fd */
	__u64 ino; /* of the inode that holds the pages */
	__u64 cached_pages;
	__u64 layer_magic; /* of the file system beneath an open overlayfs file; otherwise 0 */
	char bdi[EVENT_BDI_BYTES]; /* of the device that holds the pages */
};

/* One descriptor of a regular file or block device, from the task_file iterator. */
struct open_file {
	__u64 cookie; /* as in file_event */
	__u64 inode_id;
	__u64 ino; /* as stat(2) has it: on overlayfs, that of the overlay's inode */
	__u64 window_start;
	__u32 window_pages;
	__u32 async_pages;
	__u32 pid;
	__u32 fd;
	__u32 max_pages;
	__u32 request_pages; /* the device's largest request */
	__u32 reserved;
	__u32 flags; /* FILE_* */
	char bdi[EVENT_BDI_BYTES];
};
