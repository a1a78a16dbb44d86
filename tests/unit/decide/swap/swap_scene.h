/* SPDX-License-Identifier: GPL-2.0-only */
/* A machine that swaps, modelled well enough to run the tracker and the controller against. */
#pragma once

#include "decide/swap/tuning.h"
#include "model/swap_window.h"
#include "seeded.h"

#define SWAP_SCENE_BDI "7:0"

struct swap_scene {
	struct host host;
	struct swap swap;
	struct decide_context decide;
	struct policy *policy;
	struct swap_tuning tuning;
	uint64_t now_ns;
	uint64_t lost_events;
	struct swap_state_event state; /* its page_cluster is the sysctl */
	struct swap_window detector;
	struct swap_in_event previous;
	uint64_t run_pages; /* the process uses this many pages in order, then jumps */
	uint64_t run_left;
	uint64_t latency_ns; /* a window takes this, and page_ns for each of its pages */
	uint64_t page_ns;
	uint32_t slow_value; /* at this page-cluster, the disk is four times slower */
	uint32_t journalled; /* what reset puts back */
	uint32_t written; /* what the agent last wrote */
	uint32_t writes;
	int set_error;
	struct seeded noise; /* if seeded, one fault in 50 stalls in reclaim for up to 30 ms */
};

/* One area on SWAP_SCENE_BDI, page-cluster 3, a sequential process and the built-in policy. */
struct swap_scene *swap_scene_begin(void);
void swap_scene_end(struct swap_scene *scene);

void swap_scene_send(struct swap_scene *scene, void *record, uint16_t type, size_t size);
void swap_scene_set_policy(struct swap_scene *scene, const char *setting);
void swap_scene_set_areas(struct swap_scene *scene, uint32_t areas, uint16_t memory_areas);

/* With run_pages at 0, nothing swaps. */
void swap_scene_run(struct swap_scene *scene, uint64_t milliseconds);
