/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A simulated disk: it counts requests, and adds up their time by the device's model. Each window
 * costs the service time of its requests, plus the latency divided by the windows in flight.
 */
#pragma once

#include "model/device.h"
#include "simulate/cache.h"

/* The device figures that a simulation used, in the units that the output shows. */
struct disk_model {
	uint64_t latency_us;
	uint64_t iops;
	uint64_t seek_us;
	uint64_t bytes_per_s;
	uint64_t max_in_flight;
	/* Each is false if the recording did not reveal that figure, so that it was assumed. */
	bool latency_measured;
	bool iops_measured;
	bool seek_measured;
	bool bandwidth_measured;
};

/* What a recording shows of a device's speed. */
struct disk_speed {
	struct device_model model;
	bool seek_known;
	bool rotational;
};

struct disk {
	struct device_costs costs;
	struct disk_model model;
	struct cache_account account;
	/* Readahead that a running stream had not reached when the recording ended. */
	uint64_t pending_pages;
	uint64_t ios;
	uint64_t windows;
	double time_ns;
	uint64_t head_inode_id;
	uint64_t head_index;
};

struct disk_window {
	uint64_t inode_id;
	uint64_t start;
	uint64_t end;
	uint64_t ios;
	uint64_t bytes;
	bool async;
};

/* Sets up a disk that has read nothing. Figures that were not measured get typical values. */
void disk_init(struct disk *disk, const struct disk_speed *speed);

/*
 * Adds the time for @window, which must have at least one request. @last_window belongs to the
 * reader and starts at zero; this function stores the number of the reader's latest window there.
 */
void disk_read(struct disk *disk, const struct disk_window *window, uint64_t *last_window);

/* The time for all windows so far, less the transfer time of pending_pages. */
uint64_t disk_time_ns(const struct disk *disk, uint32_t page_shift);
