/* SPDX-License-Identifier: GPL-2.0-only */
/* Swap-ins: by process, in all, and as the kernel counts them for the machine. */
#pragma once

#include "swap_events.h"
#include "track/host.h"

#define SWAPPERS_MAX 1024
/* Window sizes are told apart by powers of two, up to SWAP_IN_PAGES_MAX. */
#define SWAP_ORDERS 11

/* Everything rises from 0 at the start of the observation. */
struct swap_totals {
	uint64_t time_ns; /* of the machine's counts */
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
	uint64_t in_order; /* a bit for each recent window: whether it carried on from the last */
	uint64_t recent_pages; /* in about as many windows, by a moving average */
};

struct swap {
	struct host *host;
	uint64_t memory_ns; /* how long an idle process stays listed */
	uint64_t swept_ns;
	struct table swappers;
	struct swap_totals totals;
	struct rate rate;
	struct swap_state_event state; /* the latest */
	uint64_t states; /* how many there have been */
	/* From the latest swap_devices_event. */
	uint32_t located_generation;
	uint32_t memory_areas;
	uint32_t unknown_areas;
	size_t bdis_count;
	char bdis[SWAP_BDIS_MAX][EVENT_BDI_BYTES];
};

void swap_init(struct swap *swap, struct host *host, uint64_t memory_ns);
void swap_release(struct swap *swap);

void swap_event(struct swap *swap, const struct event *event);
int swap_snapshot(const struct swap *swap, struct snapshot *snapshot);

/* Whether the devices are those of the areas that are active now. */
static inline bool swap_is_located(const struct swap *swap)
{
	return swap->states && swap->located_generation == swap->state.generation;
}

/* The smallest page-cluster value that allows a window of this many pages. */
static inline uint32_t swap_order(uint32_t pages)
{
	return pages > 1 ? 32 - (uint32_t)__builtin_clz(pages - 1) : 0;
}
