/* SPDX-License-Identifier: GPL-2.0-only */
/* Tracks swap-ins by process and in total. A window is the pages read for one fault. */
#pragma once

#include "swap_events.h"
#include "track/host.h"

#define SWAPPERS_MAX 1024
/* Window sizes are told apart by powers of two, up to SWAP_IN_PAGES_MAX. */
#define SWAP_ORDERS 11

/* Counts since the start of the observation. Those named machine_* are from /proc/vmstat. */
struct swap_totals {
	uint64_t time_ns; /* when /proc/vmstat was read */
	uint64_t windows;
	uint64_t pages;
	uint64_t readahead_pages;
	uint64_t used_pages; /* demand pages, and the readahead that their thread then faulted on */
	uint64_t pages_by_order[SWAP_ORDERS]; /* by the size of their window, rounded up */
	uint64_t capped_pages; /* in windows that a higher limit would have made larger */
	uint64_t lone_windows; /* of one page, by processes whose pattern is random */
	uint64_t machine_pages;
	uint64_t machine_readahead_pages;
	uint64_t machine_hits;
};

struct swapper {
	struct table_node node;
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid;
	uint64_t last_ns;
	uint64_t windows;
	uint64_t demand_pages;
	uint64_t readahead_pages;
	uint64_t in_order; /* a bit for each recent window: whether it continued the one before */
	uint64_t recent_pages; /* a moving sum over about as many windows */
};

struct swap {
	struct host *host;
	uint64_t memory_ns; /* how long an idle process stays listed */
	uint64_t swept_ns;
	struct table swappers;
	struct swap_totals totals;
	struct rate rate;
	struct swap_state_event state; /* the latest */
	uint64_t states; /* how many state events there have been */
	/* From the latest swap_devices_event. */
	uint32_t located_generation;
	uint32_t memory_areas;
	uint32_t unknown_areas;
	size_t bdis_count;
	char bdis[SWAP_BDIS_MAX][EVENT_BDI_BYTES];
};

void swap_init(struct swap *swap, struct host *host, uint64_t memory_ns);

/* Frees the processes, and drops their holds on cgroups. */
void swap_release(struct swap *swap);

/* Call it for every event, after host_event(). */
void swap_event(struct swap *swap, const struct event *event);

/* Adds the totals and a row for each process. Returns 0 or -ENOMEM. */
int swap_snapshot(const struct swap *swap, struct snapshot *snapshot);

/* Whether bdis describes the swap areas that are active now. */
static inline bool swap_is_located(const struct swap *swap)
{
	return swap->states && swap->located_generation == swap->state.generation;
}

/* The smallest page-cluster value that allows a window of this many pages. */
static inline uint32_t swap_order(uint32_t pages)
{
	return pages > 1 ? 32 - (uint32_t)__builtin_clz(pages - 1) : 0;
}
