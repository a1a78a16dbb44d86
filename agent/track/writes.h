/* SPDX-License-Identifier: GPL-2.0-only */
/* Tracks write streams, as write_events.h defines them, and their dirty pages. */
#pragma once

#include <sys/queue.h>

#include "track/host.h"
#include "write_events.h"

#define WRITE_STREAMS_MAX 4096

enum write_activity {
	WRITE_FINISHED, /* closed, with nothing unwritten: only another write can change it */
	WRITE_IDLE,
	WRITE_ACTIVE, /* its counts have changed recently */
	WRITE_ACTIVITIES
};

/* Positions are bytes, at page boundaries. */
struct write_stream {
	struct table_node node;
	TAILQ_ENTRY(write_stream) list;
	enum write_activity activity;
	char *path;
	uint32_t namings; /* rises whenever the path is set, as after a rename */
	struct host_cgroup *cgroup; /* NULL until its first state has come */
	char bdi[EVENT_BDI_BYTES];
	char comm[EVENT_COMM_BYTES];
	uint64_t inode_id;
	uint32_t pid;
	uint32_t fd;
	uint32_t flags; /* WRITE_* */
	uint64_t run_id;
	uint64_t run_start_bytes;
	uint64_t run_end_bytes;
	/* where the run began to extend the file; run_end_bytes if it has not */
	uint64_t grown_from_bytes;
	uint64_t longest_run_bytes;
	uint64_t counted_bytes; /* the BPF record's total, which restarts if that is evicted */
	uint64_t written_bytes;
	uint64_t dirty_bytes;
	uint64_t peak_dirty_bytes; /* the peak of dirty and in-flight bytes together */
	uint64_t in_flight_bytes;
	uint64_t flushed_bytes; /* written by the write-behind controller */
	struct rate rate;
	uint64_t changed_ns;
	uint64_t queried_ns;
	uint64_t next_count_ns; /* written by session/write_polling.c */
};

/* The results of a query that are not stored in the stream. */
struct write_observation {
	uint64_t size_bytes;
	uint64_t clean_from_bytes; /* no page is dirty between this offset and clean_to_bytes */
	/* UINT64_MAX if the clean range covers the rest of what was written */
	uint64_t clean_to_bytes;
};

struct write_listener {
	/* @observation is NULL unless the event answers a query. */
	void (*changed)(void *context, struct write_stream *stream,
			const struct write_observation *observation);
	void (*forgotten)(void *context, struct write_stream *stream);
	void *context;
};

struct writes {
	struct host *host;
	struct write_listener listener;
	uint64_t memory_ns; /* how long a stream is kept once it is idle and clean */
	struct table streams;
	TAILQ_HEAD(write_streams, write_stream) lists[WRITE_ACTIVITIES]; /* stalest first */
	uint64_t last_progress_ns;
	uint64_t dropped_streams;
};

void writes_init(struct writes *writes, struct host *host, uint64_t memory_ns,
		 const struct write_listener *listener);

/* Frees every stream, without calling the listener. */
void writes_release(struct writes *writes);

/* Call it for every event, after host_event(). It may call the listener, and free streams. */
void writes_event(struct writes *writes, const struct event *event);

/* Adds up to request->max_files streams, the active and large first. Returns 0 or -ENOMEM. */
int writes_snapshot(const struct writes *writes, const struct snapshot_request *request,
		    struct snapshot *snapshot);
