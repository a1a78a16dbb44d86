/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The write-behind controller. Each device has a queue, in which its streams take turns, one range
 * at a time. A range starts only right after the stream's dirty pages have been queried.
 */
#pragma once

#include "decide/writeback/pace.h"
#include "decide/writeback/plan.h"
#include "decide/writeback/throttle.h"

#define QUEUE_WATCHED_MAX 32

struct write_queue {
	struct table_node node;
	char bdi[EVENT_BDI_BYTES];
	size_t members;
	TAILQ_HEAD(, queue_member) due;
	TAILQ_HEAD(, queue_member) in_flight; /* the members that have writes in flight */
	/* the bytes started during the present turn of the first member of @due */
	uint64_t turn_bytes;
	bool busy; /* a worker has a range, and has not answered yet */
	uint64_t busy_stream_id;
	struct write_behind_range busy_range;
	struct write_pace pace;
	struct write_throttle throttle;
};

struct write_queues {
	struct throttle_setup setup;
	struct table queues;
	struct table members;
	size_t actions; /* how many logged actions are in force */
};

void write_queues_init(struct write_queues *queues, struct decide_context *decide,
		       const struct throttle_ops *ops);
/* Lifts every throttle and frees the queues. */
void write_queues_release(struct write_queues *queues);

/*
 * Call it from write_listener.changed. Returns the stream's queue if that queue had no work before
 * and has some now; otherwise NULL.
 */
struct write_queue *write_queues_changed(struct write_queues *queues, struct write_stream *stream,
					 const struct write_observation *observation);

/* Removes the stream from its queue, before the tracker frees it. */
void write_queues_forget(struct write_queues *queues, const struct write_stream *stream);

/* Lifts the throttles of idle devices, and frees queues that have no stream. */
void write_queues_tick(struct write_queues *queues);

/* Lifts every throttle, and applies the new policy to every stream. */
void write_queues_reload(struct write_queues *queues);

/* Whether a throttle or a backlog needs watching. */
bool write_queues_are_active(const struct write_queues *queues);

/* Returns the page at which a query should start looking for dirty pages, or WRITE_NO_PAGE. */
uint64_t write_queues_search_from(const struct write_queues *queues, uint64_t stream_id);

static inline bool write_queue_has_work(const struct write_queue *queue)
{
	return !queue->busy && !TAILQ_EMPTY(&queue->due);
}

/* Lists the streams to query before write_queue_next(). Returns their number. */
size_t write_queue_watched(const struct write_queue *queue, uint64_t stream_ids[QUEUE_WATCHED_MAX]);

/*
 * Returns the stream for which writeback of queue->busy_range should start now, or NULL. The stream
 * must have been queried at or after @since_ns. After a stream is returned, the queue is busy until
 * write_queue_answer().
 */
const struct write_stream *write_queue_next(struct write_queues *queues, struct write_queue *queue,
					    uint64_t since_ns);

/* Takes the worker's result for queue->busy_range: 0 or -errno. */
void write_queue_answer(struct write_queues *queues, struct write_queue *queue, int err);
