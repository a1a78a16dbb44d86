/* SPDX-License-Identifier: GPL-2.0-only */
/* A disk in simulated time: one FIFO queue with seeks, a fixed latency, and seeded noise. */
#pragma once

#include "scene.h"
#include "seeded.h"

#define RIG_DISK_QUEUE 4096

struct rig_request {
	uint64_t start_ns;
	uint64_t end_ns;
	uint64_t page; /* on the disk */
	uint64_t pages;
};

struct rig_disk {
	uint64_t latency_ns;
	uint64_t seek_ns;
	uint64_t page_ns;
	/* Each request's service time varies by up to this share, and drifts by half as much. */
	double noise;
	struct seeded seeded;

	double drift;
	uint64_t drift_until_ns;
	uint64_t busy_until_ns;
	uint64_t next_page;
	uint64_t submitted;
	uint64_t completed;
	uint32_t samples; /* sent since the last tick */
	bool in_a_row; /* the last completion was sent */
	struct rig_request queue[RIG_DISK_QUEUE];
};

/* Returns when the last of the pages arrives. */
uint64_t rig_disk_submit(struct rig_disk *disk, uint64_t now_ns, uint64_t page, uint64_t pages);

/* When the page arrives, or 0 if it is not in flight. */
uint64_t rig_disk_arrival_ns(const struct rig_disk *disk, uint64_t page);

/* When the next request completes; UINT64_MAX if the disk is idle. */
uint64_t rig_disk_next_ns(const struct rig_disk *disk);

/* Completes that request, and sends it as the probes would. */
void rig_disk_complete(struct rig_disk *disk, struct scene *scene);
