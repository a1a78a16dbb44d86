/* SPDX-License-Identifier: GPL-2.0-only */
/* A first pass over a recording: its devices, their speeds and bytes read, and the cache size. */
#pragma once

#include "read_events.h"
#include "simulate/disk.h"
#include "simulate/recent.h"
#include "track/host.h"

/* The output has a table for each device. Any further devices are left out, with a note. */
#define SURVEY_MAX_DEVICES 64

struct survey_device {
	char bdi[EVENT_BDI_BYTES];
	char disk[EVENT_BDI_BYTES];
	uint32_t read_ahead_kb; /* when it was first read from */
	uint32_t max_sectors_kb;
	struct disk_speed speed; /* at the end of the recording */
	uint64_t fetched_pages;
	uint64_t prefetched_pages;
	uint64_t unsent_misses;
};

struct survey {
	uint32_t page_shift;
	bool accesses;
	uint64_t memory_bytes;
	uint64_t lost_events;
	bool omitted_devices;
	struct disk_speed swap_speed; /* of the first swap device */
	struct survey_device devices[SURVEY_MAX_DEVICES];
	size_t devices_count; /* only devices on which a file was seen */

	/* Working state. */
	struct host host; /* learns the devices' models, as it does for `report` */
	char swap_bdi[EVENT_BDI_BYTES];
	struct recent known_devices;
	struct recent files;
	struct recent samples;
	uint64_t fetched_pages;
	uint64_t reclaimed_samples;
	double reclaimed_age_pages;
};

void survey_init(struct survey *survey);

/* Returns 0 or -ENOMEM. */
int survey_event(struct survey *survey, const struct event *event);

/* Fills in the devices' speeds and frees the working state; the results stay. */
void survey_finish(struct survey *survey);

/* Returns the device's index in survey->devices, or -1. The name need not be terminated. */
int survey_find_device(const struct survey *survey, const char bdi[EVENT_BDI_BYTES]);

/* Estimates the cache's size from when pages were reclaimed. Returns 0 if too few were. */
uint64_t survey_cache_bytes(const struct survey *survey);
