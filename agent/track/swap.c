/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/swap.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "model/swap_window.h"
#include "util/text.h"

/*
 * Swap slots this close together count as adjacent, because reclaim writes neighbouring pages out
 * in batches of 32, not always in order.
 */
#define NEAR_SLOTS 64
/* A process's pattern is unknown until it has had this many windows. */
#define PATTERN_MIN_WINDOWS 16
#define PATTERN_WINDOWS 64
/*
 * A fully used window is evidence of sequential access only from this size on. Even a random
 * process sometimes uses every page of a smaller one.
 */
#define SIGNIFICANT_WINDOW_PAGES 4
#define SWEEP_NS (10 * NS_PER_S)

void swap_init(struct swap *swap, struct host *host, uint64_t memory_ns)
{
	*swap = (struct swap){ .host = host, .memory_ns = memory_ns };
}

static void forget(struct swap *swap, struct swapper *swapper)
{
	host_drop_cgroup(swapper->cgroup);
	table_delete(&swap->swappers, swapper);
}

void swap_release(struct swap *swap)
{
	struct swapper *swapper;

	table_for_each(&swap->swappers, swapper)
		forget(swap, swapper);
}

static void forget_idlest(struct swap *swap)
{
	struct swapper *swapper, *idlest = table_first(&swap->swappers);

	table_for_each(&swap->swappers, swapper)
		if (swapper->last_ns < idlest->last_ns)
			idlest = swapper;
	forget(swap, idlest);
}

/* A process that moves to another cgroup gets a new row, so that each cgroup's sum is right. */
static struct swapper *swapper_of(struct swap *swap, const struct swap_in_event *window)
{
	uint64_t key = table_key_pair(window->process_id, window->cgroup_id);
	struct swapper *swapper = table_find(&swap->swappers, key);

	if (swapper)
		return swapper;
	if (table_count(&swap->swappers) >= SWAPPERS_MAX)
		forget_idlest(swap);
	swapper = table_add(&swap->swappers, key, sizeof(*swapper));
	if (swapper)
		swapper->cgroup = host_hold_cgroup(swap->host, window->cgroup_id);
	return swapper;
}

static enum pattern pattern_of(const struct swapper *swapper)
{
	uint64_t in_order = (uint64_t)__builtin_popcountll(swapper->in_order);

	if (swapper->windows < PATTERN_MIN_WINDOWS)
		return PATTERN_UNKNOWN;
	return 2 * in_order > MIN(swapper->windows, PATTERN_WINDOWS) ? PATTERN_SEQUENTIAL :
								       PATTERN_RANDOM;
}

static uint64_t typical_pages(const struct swapper *swapper)
{
	uint64_t windows = clamp_u64(swapper->windows, 1, PATTERN_WINDOWS);

	return (swapper->recent_pages + windows / 2) / windows;
}

static uint32_t previous_hits(const struct swap_in_event *window)
{
	return MIN(window->faults_between, (uint32_t)minus(window->previous_pages, 1));
}

static bool is_near_previous(const struct swap_in_event *window)
{
	return window->previous_pages &&
	       MIN(window->slot - window->previous_slot, window->previous_slot - window->slot) <=
		       (uint64_t)NEAR_SLOTS + window->previous_pages;
}

/*
 * Whether this window continues the previous one: either its swap slots are nearby, or the previous
 * window was fully used. The second test is needed because a random phase can leave slots in any
 * order, while the kernel reads ahead by virtual address.
 */
static bool continues_previous(const struct swap_in_event *window)
{
	return is_near_previous(window) || (window->previous_pages >= SIGNIFICANT_WINDOW_PAGES &&
					    previous_hits(window) + 1 == window->previous_pages);
}

/*
 * Whether a higher page-cluster would have made this window larger.
 *
 * Pages that are already resident leave holes in a window, which then has too few hits for the
 * kernel to grow it. Such a window also counts if it was fully used and larger than half the limit,
 * because the kernel needs only half as many hits to keep a window's size as to grow it.
 */
static bool is_capped(const struct swap *swap, const struct swap_in_event *window)
{
	uint32_t max_pages = swap_window_max_pages(swap->state.page_cluster);
	uint32_t hits = previous_hits(window);

	return swap_window_pages(hits, is_near_previous(window), 0, SWAP_IN_PAGES_MAX) >
		       max_pages ||
	       (hits && hits + 1 == window->previous_pages && hits >= max_pages / 2);
}

static void take_window(struct swap *swap, const struct swap_in_event *window)
{
	struct swap_totals *totals = &swap->totals;
	struct swapper *swapper;
	uint64_t pages;

	if (!window || !window->pages || window->pages > SWAP_IN_PAGES_MAX ||
	    window->readahead_pages > window->pages)
		return;
	pages = window->pages;
	totals->windows++;
	totals->pages += pages;
	totals->readahead_pages += window->readahead_pages;
	totals->used_pages += pages - window->readahead_pages + previous_hits(window);
	totals->pages_by_order[swap_order(window->pages)] += pages;
	totals->capped_pages += is_capped(swap, window) ? pages : 0;
	rate_add(&swap->rate, swap->host->now_ns, pages);

	swapper = swapper_of(swap, window);
	if (!swapper)
		return;
	text_copy(swapper->comm, sizeof(swapper->comm), window->comm);
	swapper->pid = window->pid;
	swapper->last_ns = swap->host->now_ns;
	swapper->demand_pages += pages - window->readahead_pages;
	swapper->readahead_pages += window->readahead_pages;
	swapper->cgroup->swap_demand_pages += pages - window->readahead_pages;
	swapper->cgroup->swap_readahead_pages += window->readahead_pages;
	swapper->in_order = swapper->in_order << 1 | continues_previous(window);
	if (swapper->windows >= PATTERN_WINDOWS)
		swapper->recent_pages -= typical_pages(swapper);
	swapper->recent_pages += pages;
	swapper->windows++;
	totals->lone_windows += pages == 1 && pattern_of(swapper) == PATTERN_RANDOM;
}

static void take_state(struct swap *swap, const struct swap_state_event *state)
{
	struct swap_totals *totals = &swap->totals;

	if (!state)
		return;
	if (swap->states++) {
		totals->machine_pages += minus(state->pages_in, swap->state.pages_in);
		totals->machine_readahead_pages +=
			minus(state->readahead_pages, swap->state.readahead_pages);
		totals->machine_hits += minus(state->readahead_hits, swap->state.readahead_hits);
	}
	totals->time_ns = swap->host->now_ns;
	swap->state = *state;
}

static void take_devices(struct swap *swap, const struct swap_devices_event *devices)
{
	if (!devices)
		return;
	swap->located_generation = devices->generation;
	swap->memory_areas = devices->memory_areas;
	swap->unknown_areas = devices->unknown_areas;
	swap->bdis_count =
		MIN((devices->head.size - sizeof(*devices)) / EVENT_BDI_BYTES, SWAP_BDIS_MAX);
	for (size_t i = 0; i < swap->bdis_count; i++)
		text_copy(swap->bdis[i], EVENT_BDI_BYTES, devices->bdis[i]);
}

static void sweep(struct swap *swap)
{
	uint64_t now_ns = swap->host->now_ns;
	struct swapper *swapper;

	if (now_ns - swap->swept_ns < SWEEP_NS)
		return;
	swap->swept_ns = now_ns;
	table_for_each(&swap->swappers, swapper)
		if (now_ns - swapper->last_ns > swap->memory_ns)
			forget(swap, swapper);
}

void swap_event(struct swap *swap, const struct event *event)
{
	if (event->type == EVENT_SWAP_IN)
		take_window(swap, EVENT_AS(struct swap_in_event, event));
	else if (event->type == EVENT_SWAP_STATE)
		take_state(swap, EVENT_AS(struct swap_state_event, event));
	else if (event->type == EVENT_SWAP_DEVICES)
		take_devices(swap, EVENT_AS(struct swap_devices_event, event));
	else if (event->type == EVENT_TICK)
		sweep(swap);
}

int swap_snapshot(const struct swap *swap, struct snapshot *snapshot)
{
	const struct swapper *swapper;

	snapshot->swap = (struct snapshot_swap){
		.areas = swap->state.areas,
		.page_cluster = swap->state.page_cluster,
		.pages_in = swap->totals.pages,
		.readahead_pages = swap->totals.readahead_pages,
		.readahead_hits = swap->totals.machine_hits,
		.machine_pages_in = swap->totals.machine_pages,
		.machine_readahead_pages = swap->totals.machine_readahead_pages,
		.pages_per_s = rate_per_s(&swap->rate, swap->host->now_ns),
	};
	table_for_each(&swap->swappers, swapper) {
		struct snapshot_swapper *row = snapshot_append(snapshot, swappers);

		if (!row)
			return -ENOMEM;
		*row = (struct snapshot_swapper){
			.cgroup = strdup(host_cgroup_path(swapper->cgroup)),
			.pid = swapper->pid,
			.pattern = pattern_of(swapper),
			.demand_pages = swapper->demand_pages,
			.readahead_pages = swapper->readahead_pages,
			.window_pages = typical_pages(swapper),
		};
		memcpy(row->comm, swapper->comm, sizeof(row->comm));
		if (!row->cgroup)
			return -ENOMEM;
	}
	return 0;
}
