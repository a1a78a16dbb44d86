/* SPDX-License-Identifier: GPL-2.0-only */
/* The controller, in simulated time, on a device whose speed is a known function of the window. */
#pragma once

#include "decide/readahead/tuning.h"
#include "scene.h"

#define TICK_NS (50 * NS_PER_MS)
#define READ_PAGES 16
#define STREAMS_MAX 32

struct rig {
	struct scene scene;
	struct scene_file stream;
	struct decide_context decide;
	struct tuning tuning;
	struct tuning_actor actor;
	struct policy *policy;
	struct window_job job;
	bool job_waits;
	uint32_t original_pages;
	uint64_t device_kb;
	uint64_t foreign_kb; /* written by somebody else, and not yet noticed */
	uint64_t retunes;
	uint64_t position;
	uint64_t offsets[STREAMS_MAX];
	double direct_requests;
	double neighbour_slowness;
	uint64_t latency_us; /* for each window; the transfer takes 40 us a page */
	bool has_neighbour; /* whose requests each wait for a window's transfer */
	bool neighbour_opens_files; /* one for each request, where it would use O_DIRECT */
	bool loses_events;
	bool neighbour_starves; /* behind any window above the original */
	enum job_outcome outcome;
};

/*
 * Memory holds the last kept_pages that were read. Every 64 pages, reclaim also takes what is
 * ahead of the reader if its limit is above safe_pages, which costs it lost_ns.
 */
struct pressure {
	uint64_t kept_pages;
	uint32_t safe_pages;
	uint64_t lost_ns;
};

int rig_set_up(void **state);
int rig_tear_down(void **state);
void rig_set_policy(struct rig *rig, const char *setting);
void rig_tick(struct rig *rig);
void rig_read_for(struct rig *rig, uint64_t duration_ns);

/* Streams that take turns on the one file, each round and round its own part. */
void rig_interleave_for(struct rig *rig, uint32_t streams, uint64_t duration_ns);

/* Returns the lowest limit that the file had. */
uint32_t rig_read_under(struct rig *rig, struct pressure pressure, uint64_t duration_ns);
