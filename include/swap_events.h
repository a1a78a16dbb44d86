/* SPDX-License-Identifier: GPL-2.0-only */
/* Swap-in events. These are stored in recordings, so the compatibility rules in events.h apply. */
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
 * A window: the pages that one thread read from swap for one page fault. Every window is sent,
 * either when the thread begins its next one or after it has been idle briefly. Reads that no fault
 * asked for (MADV_WILLNEED, swapoff) appear as long windows with many demand pages.
 *
 * A slot is a page's place in swap, with the number of its swap area in the top bits. Pages that
 * are adjacent in memory often have adjacent slots, but not always.
 */
struct swap_in_event {
	struct event head;
	__u64 begun_ns;
	__u64 process_id; /* unlike the pid, never reused */
	__u64 cgroup_id;
	__u64 slot; /* the slot of the page that faulted */
	__u64 previous_slot; /* the slot that faulted in the thread's previous window */
	__u64 virtual_page; /* the page that faulted: only under START_ACCESSES on x86, else 0 */
	__u32 pid;
	/*
	 * The number of faults that read nothing since the thread's previous window. This is an
	 * upper bound on the hits in that window's readahead.
	 */
	__u32 faults_between;
	__u16 pages; /* the pages read; those already in memory are not counted */
	__u16 readahead_pages; /* how many of them were readahead */
	__u16 pages_before; /* how many of them were read before the page that faulted */
	/* The size of the previous window; 0 if there was none in the last few seconds. */
	__u16 previous_pages;
	char comm[EVENT_COMM_BYTES];
};

/*
 * The machine's swap state. Sent at the start, on a change, and every 0.1 to 2 s while a swap area
 * is active.
 */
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

/*
 * The devices that hold the swap areas. Sent after each change of generation, once the areas' paths
 * have been looked up.
 */
struct swap_devices_event {
	struct event head;
	__u32 generation;
	__u16 memory_areas; /* areas on zram, where the kernel reads ahead only for shared pages */
	__u16 unknown_areas; /* areas whose device could not be found */
	char bdis[][EVENT_BDI_BYTES]; /* at most SWAP_BDIS_MAX */
};
