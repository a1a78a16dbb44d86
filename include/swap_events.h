/* SPDX-License-Identifier: GPL-2.0-only */
/* The events of swapping in. The rules of events.h hold: these go into recordings. */
#pragma once

#include "events.h"

enum {
	EVENT_SWAP_IN = EVENT_FIRST_SWAP,
	EVENT_SWAP_STATE = EVENT_FIRST_SWAP + 1,
	EVENT_SWAP_DEVICES = EVENT_FIRST_SWAP + 2,
};

/* The largest window at any page-cluster that a policy can set. Longer reads are split. */
#define SWAP_IN_PAGES_MAX 1024
#define SWAP_BDIS_MAX 128

/*
 * A window: what one thread read from swap for one page fault. Every window is sent, once the
 * thread begins its next or has been quiet for a moment. Reading that no fault asked for
 * (MADV_WILLNEED, swapoff) comes in long windows with many demand pages.
 *
 * A slot is a page's place in swap, with the number of its area in the top bits. Pages that are
 * neighbours in memory often have neighbouring slots, but need not.
 */
struct swap_in_event {
	struct event head;
	__u64 begun_ns;
	__u64 process_id; /* unlike the pid, never reused */
	__u64 cgroup_id;
	__u64 slot; /* of the page that faulted */
	__u64 previous_slot; /* the same, of the thread's previous window */
	__u64 virtual_page; /* the page that faulted: only under START_ACCESSES on x86, else 0 */
	__u32 pid;
	/* The thread's faults since the previous window that read nothing: its hits, at most. */
	__u32 faults_between;
	__u16 pages; /* those already in memory are not read, and not counted */
	__u16 readahead_pages; /* of pages */
	__u16 pages_before; /* of pages, those that were read before the one that faulted */
	__u16 previous_pages; /* 0 if there was no previous window in the last seconds */
	char comm[EVENT_COMM_BYTES];
};

/* Machine-wide. At the start, on a change, and while there is swap every 0.1 to 2 s. */
struct swap_state_event {
	struct event head;
	__u64 pages_in; /* since boot: pswpin, swap_ra and swap_ra_hit of /proc/vmstat */
	__u64 readahead_pages;
	__u64 readahead_hits;
	__u32 page_cluster;
	__u32 areas;
	__u32 generation; /* rises with each swapon and swapoff */
	__u32 reserved;
};

/* Where the areas are. It follows each new generation, once their paths have been looked up. */
struct swap_devices_event {
	struct event head;
	__u32 generation;
	__u16 memory_areas; /* on zram, where the kernel reads ahead only for shared pages */
	__u16 unknown_areas; /* whose device could not be found */
	char bdis[][EVENT_BDI_BYTES]; /* at most SWAP_BDIS_MAX */
};
