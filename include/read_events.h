/* SPDX-License-Identifier: GPL-2.0-only */
/* Events about reading. Positions and lengths count pages of 1 << start_event.page_shift bytes. */
#pragma once

#include "events.h"

enum read_event_type {
	EVENT_FILE = EVENT_FIRST_READ,
	EVENT_WINDOW,
	EVENT_FETCH,
	EVENT_EVICT,
	EVENT_TOTALS,
	EVENT_PAGE_SAMPLE,
	EVENT_ACCESS,
	EVENT_RETIRED_1, /* never recorded; the number stays unused */
	EVENT_HOLDER,
	EVENT_EXEC,
};

/* What is known about an open file. */
#define FILE_HINT_RANDOM (1U << 0) /* FADV_RANDOM, or MADV_RANDOM on its mapping */
#define FILE_HINT_SEQUENTIAL (1U << 1) /* MADV_SEQUENTIAL; FADV_SEQUENTIAL leaves no flag */
#define FILE_HINT_NOREUSE (1U << 2)
#define FILE_WRITABLE (1U << 3)
#define FILE_FLUSHES (1U << 4) /* closing any descriptor of it calls into the file system */
#define FILE_LEASED (1U << 5)
#define FILE_CLOSED (1U << 6)
#define FILE_NO_DESCRIPTOR (1U << 7) /* still in use, but only through a mapping or io_uring */
#define FILE_PATH_CUT (1U << 8)
#define FILE_BLOCK_DEVICE (1U << 9)

/* An open file, as one process uses it. Comes before any other event with its file_id. */
struct file_event {
	struct event head;
	__u64 file_id;
	__u64 inode_id; /* identifies the address_space that it reads */
	__u64 cookie; /* identifies the struct file, whichever process holds it */
	__u64 cgroup_id;
	__u64 ino;
	__u32 pid;
	__u32 flags;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	char fstype[16];
	char names[]; /* the path's components, each terminated, from the leaf to the root */
};

/* The process has called execve since the file_event, and reads the file under another name. */
struct exec_event {
	struct event head;
	__u64 file_id;
	char comm[EVENT_COMM_BYTES];
};

/* Counted in the kernel since the last file_event, so that a lost event loses no count. */
struct file_counters {
	__u64 fetched_pages;
	__u64 demanded_pages; /* of those, the ones that a miss itself asked for */
	__u64 prefetched_pages; /* of those, the ones that a pagepilot worker asked for */
	__u64 unsent_misses; /* misses without readahead that the rate limit kept unsent */
};

enum window_trigger {
	TRIGGER_MISS, /* sync readahead */
	TRIGGER_MARKER, /* async readahead */
	TRIGGER_FAULT, /* a mapping's miss: read-around, or one page where that is off */
	TRIGGER_HINT, /* FADV_WILLNEED, MADV_WILLNEED, readahead(2) */
	TRIGGER_PREFETCH, /* the same, from a pagepilot worker */
};

#define WINDOW_MAPPED (1U << 16) /* the access was a page fault */
#define WINDOW_WAITS (1U << 17) /* the page asked for had not arrived */
#define WINDOW_EXPECTED (1U << 18) /* the marker was where the file's last window put it */
#define WINDOW_STATEFUL (1U << 19) /* stored in f_ra; else a one-off read of the range */
#define WINDOW_PROGRAM (1U << 20) /* a fault in a file that is mapped executable */

struct window_event {
	struct event head;
	__u64 file_id;
	__u64 cgroup_id;
	__u64 index; /* the page that missed or bore the marker */
	__u64 start;
	__u64 file_pages;
	__u64 cached_pages; /* of the file, before this window */
	__s64 previous_end; /* the byte after the descriptor's last read, or -1 */
	__u32 request_pages; /* from index on; 1 for a fault */
	__u32 pages; /* before the cut at the file's end; 0 if the kernel opened no window */
	__u32 async_pages; /* the marker is on start + pages - async_pages; 0 for none */
	__u32 max_pages; /* the file's own limit */
	__u32 trigger;
	__u32 flags; /* FILE_* and WINDOW_* */
	struct file_counters counters;
};

/* A run of pages entered the cache. Not sent if the reader had asked for them all. */
struct fetch_event {
	struct event head;
	__u64 file_id;
	__u64 start;
	__u64 index; /* index, request_pages and trigger are those of its window */
	__u32 pages;
	__u32 request_pages;
	__u32 trigger;
	__u32 reserved;
};

#define EVICT_RECLAIMED (1U << 0) /* by reclaim, which first clears the referenced bit */
#define EVICT_REFERENCED (1U << 1)
#define EVICT_ACTIVE (1U << 2)

/* Adjacent folios with the same flags left the cache. Sent only for files that were read ahead. */
struct evict_event {
	struct event head;
	__u64 inode_id;
	__u64 start;
	__u32 pages;
	__u32 last_folio_pages;
	__u32 flags;
	__u32 reserved;
};

/* A file's state, read on request. */
struct totals_event {
	struct event head;
	__u64 file_id;
	__s64 previous_end;
	__u32 max_pages; /* 0 once it is closed */
	__u32 flags;
	struct file_counters counters;
};

/* Whether the reading process still has a descriptor, and its memory limit. Read on request. */
struct holder_event {
	struct event head;
	__u64 file_id;
	__u32 flags; /* FILE_NO_DESCRIPTOR or 0 */
	__u32 memory_limit_mib; /* the tightest of its cgroup's and those above it; 0 for none */
};

#define SAMPLE_PAGES_MAX 256
#define SAMPLE_WORDS (SAMPLE_PAGES_MAX / 64)

/* The state of the pages at start_byte + i * step_bytes, one bit for each i, read on request. */
struct page_sample_event {
	struct event head;
	__u64 inode_id;
	__u64 tag; /* chosen by the requester; 0 for the tracker */
	__s64 start_byte;
	__s64 step_bytes;
	__u32 samples;
	__u32 reserved;
	__u64 present[SAMPLE_WORDS];
	__u64 ready[SAMPLE_WORDS]; /* uptodate */
	__u64 touched[SAMPLE_WORDS]; /* referenced or mapped */
	__u64 active[SAMPLE_WORDS];
	__u64 folio_start[SAMPLE_WORDS];
};

enum access_kind {
	ACCESS_READ,
	ACCESS_FAULT,
	ACCESS_FAULT_AROUND, /* one page of the range was touched; the cached ones got mapped */
};

/* Every access, cached or not. Only with START_ACCESSES. A read's event follows its window's. */
struct access_event {
	struct event head;
	__u64 inode_id;
	__u64 index;
	__u32 pages; /* a long read repeats, each time with what is left of it */
	__u32 pid;
	__u32 kind;
	__u32 reserved;
};
