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
#define FILE_FLUSHES (1U << 4) /* it has f_op->flush, which every close calls */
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

/* The process has called execve since the file_event, so it now has a different comm. */
struct exec_event {
	struct event head;
	__u64 file_id;
	char comm[EVENT_COMM_BYTES];
};

/*
 * Running totals since the last file_event. They are kept in the kernel and sent whole, so they
 * stay correct when an event is lost.
 */
struct file_counters {
	__u64 fetched_pages;
	__u64 demanded_pages; /* of those, the ones that a miss itself asked for */
	__u64 prefetched_pages; /* of those, the ones that a pagepilot worker asked for */
	__u64 unsent_misses; /* misses without readahead whose events the rate limit dropped */
};

enum window_trigger {
	TRIGGER_MISS, /* sync readahead */
	TRIGGER_MARKER, /* async readahead */
	TRIGGER_FAULT, /* a miss in a mapping: read-around, or one page if that is off */
	TRIGGER_HINT, /* FADV_WILLNEED, MADV_WILLNEED, readahead(2) */
	TRIGGER_PREFETCH, /* such a hint, given by a pagepilot worker */
};

#define WINDOW_MAPPED (1U << 16) /* the access was a page fault */
#define WINDOW_WAITS (1U << 17) /* the requested page was not uptodate, so the reader waits */
#define WINDOW_EXPECTED (1U << 18) /* the marker was where the file's last window put it */
/* The window is stored in f_ra; without this flag it is a one-off read. */
#define WINDOW_STATEFUL (1U << 19)
#define WINDOW_PROGRAM (1U << 20) /* a fault in a file that is mapped executable */
#define WINDOW_REFAULT                                                            \
	(1U << 21) /* it reads pages that reclaim evicted in the last ten minutes \
		    */

struct window_event {
	struct event head;
	__u64 file_id;
	__u64 cgroup_id;
	__u64 index; /* the page that missed or bore the marker */
	__u64 start;
	__u64 file_pages;
	__u64 cached_pages; /* the file's pages in the cache, before this window */
	__s64 previous_end; /* the byte after the descriptor's last read, or -1 */
	__u32 request_pages; /* the pages requested, from index on; 1 for a fault */
	/* The window's size, even if it passes the file's end; 0 if the kernel opened no window. */
	__u32 pages;
	__u32 async_pages; /* the marker is on start + pages - async_pages; 0 for none */
	__u32 max_pages; /* the file's own limit */
	__u32 trigger;
	__u32 flags; /* FILE_* and WINDOW_* */
	struct file_counters counters;
};

/* A run of pages entered the cache. Not sent if all of them lay within the reader's own request. */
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
/*
 * Set beside EVICT_RECLAIMED if DAMON or MADV_PAGEOUT picked the pages. That happens however much
 * memory is free, so it shows no shortage. A write to memory.reclaim does not set it: that
 * takes the oldest pages, as a lower limit would.
 */
#define EVICT_PAGEOUT (1U << 3)
#define evicted_for_room(flags) (((flags) & (EVICT_RECLAIMED | EVICT_PAGEOUT)) == EVICT_RECLAIMED)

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

/* A file's current state. Sent when the agent asks for it. */
struct totals_event {
	struct event head;
	__u64 file_id;
	__s64 previous_end;
	__u32 max_pages; /* 0 once it is closed */
	__u32 flags;
	struct file_counters counters;
};

/*
 * Whether the reading process still has a descriptor for the file, and the process's memory limit.
 * Sent when the agent asks for it.
 */
struct holder_event {
	struct event head;
	__u64 file_id;
	__u32 flags; /* FILE_NO_DESCRIPTOR or 0 */
	__u32 memory_limit_mib; /* the tightest limit of its cgroup and the ancestors; 0 for none */
};

#define SAMPLE_PAGES_MAX 256
#define SAMPLE_WORDS (SAMPLE_PAGES_MAX / 64)

/*
 * The state of the pages at start_byte + i * step_bytes, for each i below `samples`. Bit i of each
 * bitmap describes page i. Sent when the agent asks for it.
 */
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

/*
 * One access, cached or not. Sent only with START_ACCESSES. If a read opens a window, the
 * window_event comes first.
 */
struct access_event {
	struct event head;
	__u64 inode_id;
	__u64 index;
	__u32 pages; /* a long read sends several events, each with the pages that remain */
	__u32 pid;
	__u32 kind;
	__u32 reserved;
};
