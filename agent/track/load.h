/* SPDX-License-Identifier: GPL-2.0-only */
/* How much work a disk is given, from the block layer's counts, and how busy that keeps it. */
#pragma once

#include "io_events.h"
#include "track/snapshot.h"

/* A disk's counts are read at most ten times a second, so this many intervals cover a second. */
#define LOAD_INTERVALS 10
/* A load that exceeds a measured limit by this factor shows that the limit is no longer known. */
#define LOAD_OUTDATED_FACTOR 1.1

struct load_interval {
	uint64_t elapsed_ns;
	uint64_t requests;
	uint64_t bytes;
	uint64_t sampled; /* reads that were sampled together with the read before them */
	uint64_t sampled_seeks; /* those that did not begin where that read ended */
};

/* Zero-initialise it. */
struct disk_load {
	struct load_interval recent[LOAD_INTERVALS]; /* the latest first */
	struct load_interval total; /* of the intervals in which there were requests */
	struct load_interval open; /* the samples since the latest load_event */
	uint64_t next_sector;
};

/* Counts whether a sampled read needed a seek. */
void load_take_request(struct disk_load *load, const struct request_event *event);
void load_take_counts(struct disk_load *load, const struct load_event *event);

/* Fills in load, mean_load and active_ns of @row, whose model must be set. */
void load_describe(const struct disk_load *load, struct snapshot_device *row);

/* Whether the limit that @load comes closest to has not been measured, or is out of date. */
bool load_limit_is_assumed(const struct snapshot_device *device, const struct device_load *load);
