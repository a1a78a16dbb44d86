/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Simulates swap-ins under each page-cluster value. A thread's faults are grouped into runs of
 * consecutive pages, which are replayed through a model of the kernel's swap readahead. The model
 * assumes that the same pages are needed from swap whatever the value.
 */
#pragma once

#include "events.h"
#include "simulate/disk.h"

/* 0 to 5: the kernel's swap readahead by address stops at 32 pages. */
#define SWAP_PAGE_CLUSTERS 6

struct swap_simulation {
	struct disk disks[SWAP_PAGE_CLUSTERS];
	uint32_t page_shift;
	uint64_t recorded_pages;
	uint32_t recorded_page_cluster; /* at the first swap-in */
	bool in_memory; /* an area is on zram */
	struct recent threads;
};

void swap_simulation_init(struct swap_simulation *swap, const struct disk_speed *speed,
			  uint32_t page_shift);

/* Frees the working state; the results stay. */
void swap_simulation_finish(struct swap_simulation *swap);

/* Returns 0 or -ENOMEM. */
int swap_simulation_event(struct swap_simulation *swap, const struct event *event);
