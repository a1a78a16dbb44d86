/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The cost model. A recording holds no latencies, so each device is taken for a typical one of its
 * kind: time = bytes / bandwidth + for each window, latency / the windows in flight with it.
 */
#pragma once

#include "simulate/cache.h"

struct disk_model {
	uint64_t latency_us;
	uint64_t seek_us; /* for a window that does not follow the last; seeks never overlap */
	uint64_t bytes_per_s;
	uint64_t max_in_flight;
};

struct disk {
	const struct disk_model *model;
	struct cache_account account;
	uint64_t pending_pages; /* read for accesses after the recording's end, and not charged */
	uint64_t ios;
	uint64_t windows;
	uint64_t waited_ns;
	uint64_t head_inode_id;
	uint64_t head_index;
};

struct disk_window {
	uint64_t inode_id;
	uint64_t start;
	uint64_t end;
	uint64_t ios;
	bool async;
};

const struct disk_model *disk_model_of(bool rotational);

/* last_window is the reader's own note, zero at first, of when it last used the disk. */
void disk_read(struct disk *disk, const struct disk_window *window, uint64_t *last_window);

uint64_t disk_time_ns(const struct disk *disk, uint32_t page_shift);
