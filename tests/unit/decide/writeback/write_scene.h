/* SPDX-License-Identifier: GPL-2.0-only */
/* A made-up disk and its writers, which feed the write tracker and controller as a kernel would. */
#pragma once

#include "decide/writeback/queues.h"

#define WRITE_SCENE_FILES 4
#define WRITE_SCENE_BATCH_BYTES (256 * KIB)

/* Written from the start, in order. Bytes below started have left the dirty state. */
struct scene_writer {
	uint64_t size_bytes;
	uint64_t started_bytes;
	uint64_t completed_bytes;
	uint32_t flags;
};

struct write_scene {
	struct host host;
	struct writes writes;
	struct write_queues queues;
	struct decide_context decide;
	struct policy *policy;
	struct scene_writer files[WRITE_SCENE_FILES];
	uint64_t now_ns;
	uint64_t disk_bytes_per_s;
	bool lose_progress;
	bool lose_answers;
	int flush_error;
	/* What came of it. */
	size_t requests;
	size_t switches; /* from one file to another */
	size_t last_file;
	uint64_t smallest_request_bytes;
	uint64_t peak_in_flight_bytes;
};

void write_scene_begin(struct write_scene *scene, const struct throttle_ops *ops,
		       const char *setting);
void write_scene_end(struct write_scene *scene);
void write_scene_send(struct write_scene *scene, void *record, uint16_t type, size_t size);
void write_scene_announce(struct write_scene *scene, uint64_t stream_id);
void write_scene_append(struct write_scene *scene, size_t file, uint64_t bytes);

/* Lets the disk work, and the agent tick and pace. */
void write_scene_run(struct write_scene *scene, uint64_t duration_ns);
