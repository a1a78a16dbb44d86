/* SPDX-License-Identifier: GPL-2.0-only */
/* Write streams, from write_events.h. */
#pragma once

#include <sys/queue.h>

#include "track/host.h"
#include "write_events.h"

#define WRITE_STREAMS_MAX 4096

enum write_activity {
	WRITE_SETTLED, /* closed, with nothing unwritten: only another write can change it */
	WRITE_RESTING,
	WRITE_LIVELY, /* something about it has just changed */
	WRITE_ACTIVITIES
};

/* Positions are bytes, at page boundaries. */
struct write_stream {
	struct table_node node;
	TAILQ_ENTRY(write_stream) list;
	enum write_activity activity;
	char *path;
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
	uint64_t grown_from_bytes; /* run_end_bytes if the run has not made the file longer */
	uint64_t longest_run_bytes;
	uint64_t counted_bytes; /* the kernel side's own total, which can start again */
	uint64_t written_bytes;
	uint64_t dirty_bytes;
	uint64_t peak_dirty_bytes; /* with those in flight */
	uint64_t in_flight_bytes;
	uint64_t flushed_bytes; /* kept by the decider */
	struct rate rate;
	uint64_t changed_ns;
	uint64_t queried_ns;
	uint64_t next_count_ns; /* kept by whoever queries */
};

/* What a query saw, besides what the stream keeps. */
struct write_observation {
	uint64_t size_bytes;
	uint64_t clean_from_bytes; /* nothing is dirty from here */
	uint64_t clean_to_bytes; /* to here; UINT64_MAX for all that was written */
};

struct write_listener {
	/* sighting is NULL for news that no query brought. */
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
	TAILQ_HEAD(write_streams, write_stream) lists[WRITE_ACTIVITIES]; /* longest unseen first */
	uint64_t last_progress_ns;
	uint64_t dropped_streams;
};

void writes_init(struct writes *writes, struct host *host, uint64_t memory_ns,
		 const struct write_listener *listener);
void writes_release(struct writes *writes);
void writes_event(struct writes *writes, const struct event *event);
int writes_snapshot(const struct writes *writes, const struct snapshot_request *request,
		    struct snapshot *snapshot);
