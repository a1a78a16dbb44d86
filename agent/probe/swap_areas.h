/* SPDX-License-Identifier: GPL-2.0-only */
/* The active swap areas, and the devices that they are on. */
#pragma once

#include "probe/resolver.h"
#include "swap_events.h"

#define SWAP_AREAS_FILE "/proc/swaps"
/* The kernel's own limit. */
#define SWAP_AREAS_MAX 32

struct probe;

struct swap_areas {
	char *paths[SWAP_AREAS_MAX];
	size_t count;
};

/* Replaces the list with the areas in @file, which is like /proc/swaps. Returns 0 or -errno. */
int swap_areas_read(struct swap_areas *areas, const char *file);
void swap_areas_release(struct swap_areas *areas);

/* Finds the device of each area without blocking the event loop, and sends a swap_devices_event. */
struct swap_locator;

/* Returns a locator for swap_locator_free(), or NULL if out of memory. */
struct swap_locator *swap_locator_new(struct probe *probe, sd_event *loop);
void swap_locator_free(struct swap_locator *locator);

/*
 * Starts looking up the areas' devices, unless that was already done for this @generation, a number
 * that changes at each swapon and swapoff.
 */
void swap_locator_update(struct swap_locator *locator, uint32_t generation);
