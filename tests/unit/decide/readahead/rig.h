/* SPDX-License-Identifier: GPL-2.0-only */
/* The readahead controller in simulated time, with readers that wait for a simulated disk. */
#pragma once

#include "decide/readahead/tuning.h"
#include "rig_disk.h"

#define TICK_NS (50 * NS_PER_MS)
#define READ_PAGES 16
#define STREAMS_MAX 32
#define CLIENTS_MAX 100
#define NEIGHBOUR_READS_MAX 4096

/* A process that makes one small read at a fixed interval. */
struct rig_neighbour {
	uint64_t interval_ns; /* 0 while there is none */
	bool opens_files; /* one for each read, where it would use O_DIRECT */
	uint64_t next_ns;
	size_t reads;
	uint64_t latencies_ns[NEIGHBOUR_READS_MAX];
};

/* A file that a server sends to a client no faster than the client takes it. */
struct rig_client {
	struct scene_file file;
	uint64_t position;
	uint64_t due_ns;
};

struct rig {
	struct scene scene;
	struct scene_file stream;
	struct rig_disk disk;
	struct rig_neighbour neighbour;
	struct rig_client clients[CLIENTS_MAX];
	size_t clients_count;
	struct decide_context decide;
	struct tuning tuning;
	struct tuning_actor actor;
	struct policy *policy;
	struct window_job jobs[CLIENTS_MAX];
	size_t jobs_count;
	uint32_t original_pages;
	uint64_t device_kb;
	uint64_t foreign_kb; /* written by somebody else, and not yet noticed */
	uint64_t retunes;
	uint64_t position;
	uint64_t offsets[STREAMS_MAX];
	uint64_t tick_ns; /* when the next one is due */
	bool loses_events;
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

/* The disk starts with 4 ms of latency, 100 MB/s, no seeks and no noise. */
int rig_set_up(void **state);
int rig_tear_down(void **state);
void rig_set_policy(struct rig *rig, const char *setting);
void rig_tick(struct rig *rig);
void rig_idle_for(struct rig *rig, uint64_t duration_ns);

/* One reader goes through rig->stream. Returns the bytes that it read each second. */
uint64_t rig_read_for(struct rig *rig, uint64_t duration_ns);

/* Streams that take turns on the one file, each round and round its own part. */
void rig_interleave_for(struct rig *rig, uint32_t streams, uint64_t duration_ns);

/* Returns the lowest limit that the file had. */
uint32_t rig_read_under(struct rig *rig, struct pressure pressure, uint64_t duration_ns);

/*
 * A server with two blocking threads sends a file to each client, at up to bytes_per_s after a
 * first burst. Returns the bytes that all clients got each second.
 */
uint64_t rig_serve_for(struct rig *rig, size_t clients, uint64_t bytes_per_s, uint64_t duration_ns);

/* The median of the neighbour's latencies since the last call. */
uint64_t rig_neighbour_median_ns(struct rig *rig);
