/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/writes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

#define ACTIVE_NS NS_PER_S
/*
 * When the table is full, this many streams from the front of each list are candidates, and the one
 * that wrote least is dropped.
 */
#define DROP_CANDIDATES 8
/*
 * A stream with a run this long counts as sequential, however much else it writes. Random writes do
 * not form such a run by chance.
 */
#define SEQUENTIAL_RUN_BYTES (16 * MIB)
/* Beyond any real file, and small enough that sums over all streams cannot overflow. */
#define POSITION_MAX_BYTES (UINT64_C(1) << 50)

void writes_init(struct writes *writes, struct host *host, uint64_t memory_ns,
		 const struct write_listener *listener)
{
	*writes = (struct writes){ .host = host, .memory_ns = memory_ns, .listener = *listener };
	for (size_t i = 0; i < WRITE_ACTIVITIES; i++)
		TAILQ_INIT(&writes->lists[i]);
}

static void drop(struct writes *writes, struct write_stream *stream)
{
	TAILQ_REMOVE(&writes->lists[stream->activity], stream, list);
	host_drop_cgroup(stream->cgroup);
	free(stream->path);
	table_delete(&writes->streams, stream);
}

void writes_release(struct writes *writes)
{
	struct write_stream *stream;

	table_for_each(&writes->streams, stream)
		drop(writes, stream);
}

static void forget(struct writes *writes, struct write_stream *stream)
{
	writes->listener.forgotten(writes->listener.context, stream);
	drop(writes, stream);
}

static void requeue(struct writes *writes, struct write_stream *stream,
		    enum write_activity activity)
{
	TAILQ_REMOVE(&writes->lists[stream->activity], stream, list);
	stream->activity = activity;
	TAILQ_INSERT_TAIL(&writes->lists[activity], stream, list);
}

static void evict_one(struct writes *writes)
{
	struct write_stream *candidates[WRITE_ACTIVITIES * DROP_CANDIDATES], *stream, *least = NULL;
	size_t count = 0;

	for (size_t i = 0; i < WRITE_ACTIVITIES; i++) {
		size_t limit = count + DROP_CANDIDATES;

		for (stream = TAILQ_FIRST(&writes->lists[i]); stream && count < limit;
		     stream = TAILQ_NEXT(stream, list)) {
			candidates[count++] = stream;
			if (!least || stream->written_bytes < least->written_bytes)
				least = stream;
		}
		/* If enough streams have finished, evict one of those, however much it wrote. */
		if (i == WRITE_FINISHED && count == limit)
			break;
	}
	if (!least)
		return;
	/*
	 * Move the larger candidates to the back of their lists. Otherwise they would collect at
	 * the front, until every candidate was a large stream.
	 */
	for (size_t i = 0; i < count; i++)
		if (candidates[i]->written_bytes > least->written_bytes)
			requeue(writes, candidates[i], candidates[i]->activity);
	forget(writes, least);
	writes->dropped_streams++;
}

static void take_writer(struct writes *writes, const struct writer_event *event)
{
	struct write_stream *stream = table_find(&writes->streams, event->stream_id);
	char *path = host_join_path(event->names, event->head.size - sizeof(*event),
				    event->flags & WRITER_PATH_CUT);

	if (path && !stream) {
		if (table_count(&writes->streams) >= WRITE_STREAMS_MAX)
			evict_one(writes);
		stream = table_add(&writes->streams, event->stream_id, sizeof(*stream));
		if (stream) {
			stream->inode_id = event->inode_id;
			text_copy(stream->bdi, sizeof(stream->bdi), event->bdi);
			stream->activity = WRITE_ACTIVE;
			TAILQ_INSERT_TAIL(&writes->lists[WRITE_ACTIVE], stream, list);
		}
	}
	if (!path || !stream) {
		free(path);
		return;
	}
	free(stream->path);
	stream->path = path;
	stream->namings++;
	stream->changed_ns = writes->host->now_ns;
	if (!(event->flags & WRITER_RENAMED))
		stream->counted_bytes = 0;
}

static uint64_t bytes_of(const struct writes *writes, uint64_t pages)
{
	return host_bytes(writes->host, MIN(pages, host_pages(writes->host, POSITION_MAX_BYTES)));
}

static void take_state(struct writes *writes, struct write_stream *stream,
		       const struct write_state *state)
{
	uint64_t now_ns = writes->host->now_ns, counted = bytes_of(writes, state->dirtied_pages);
	uint64_t more_bytes = minus(counted, stream->counted_bytes);

	/*
	 * A query and a writer race to submit to the ring buffer, so an older state can arrive
	 * after a newer one. Ignore the older state.
	 */
	if (counted < stream->counted_bytes)
		return;
	if (!stream->cgroup || stream->cgroup->node.key != state->cgroup_id) {
		host_drop_cgroup(stream->cgroup);
		stream->cgroup = host_hold_cgroup(writes->host, state->cgroup_id);
	}
	text_copy(stream->comm, sizeof(stream->comm), state->comm);
	stream->pid = state->pid;
	stream->fd = state->fd;
	stream->flags = state->flags;
	stream->run_id = state->run_id;
	stream->run_start_bytes = bytes_of(writes, state->run_start);
	stream->run_end_bytes = MAX(bytes_of(writes, state->run_end), stream->run_start_bytes);
	stream->grown_from_bytes = clamp_u64(bytes_of(writes, state->grown_from),
					     stream->run_start_bytes, stream->run_end_bytes);
	stream->longest_run_bytes =
		MAX(stream->longest_run_bytes, stream->run_end_bytes - stream->run_start_bytes);
	if (!more_bytes)
		return;
	stream->counted_bytes = counted;
	stream->written_bytes = MIN(stream->written_bytes + more_bytes, POSITION_MAX_BYTES);
	stream->changed_ns = now_ns;
	rate_add(&stream->rate, now_ns, more_bytes);
}

static bool is_clean(const struct write_stream *stream)
{
	return !stream->dirty_bytes && !stream->in_flight_bytes;
}

static void take_written(struct writes *writes, const struct written_event *event)
{
	struct write_stream *stream = table_find(&writes->streams, event->state.stream_id);

	if (!stream)
		return;
	take_state(writes, stream, &event->state);
	writes->last_progress_ns = writes->host->now_ns;
	if (stream->activity != WRITE_ACTIVE)
		requeue(writes, stream, WRITE_ACTIVE);
	if (stream->cgroup)
		writes->listener.changed(writes->listener.context, stream, NULL);
}

/*
 * Updates the stream's dirty and in-flight bytes. Other writers may have dirtied the same part of
 * the file, so the dirty count and its peak are capped at what this stream wrote.
 */
static void take_unwritten_bytes(struct writes *writes, struct write_stream *stream,
				 const struct unwritten_event *event)
{
	uint64_t in_flight_bytes = bytes_of(writes, event->writeback_pages);
	uint64_t dirty_bytes = stream->dirty_bytes;

	if (event->state.flags & (WRITE_GONE | WRITE_FORGOTTEN)) {
		dirty_bytes = in_flight_bytes = 0;
	} else if (event->dirty_pages != WRITE_NO_PAGE) {
		dirty_bytes = MIN(bytes_of(writes, event->dirty_pages), stream->written_bytes);
		stream->peak_dirty_bytes =
			clamp_u64(dirty_bytes + in_flight_bytes, stream->peak_dirty_bytes,
				  stream->written_bytes);
	}
	if (dirty_bytes != stream->dirty_bytes || in_flight_bytes != stream->in_flight_bytes)
		stream->changed_ns = writes->host->now_ns;
	stream->dirty_bytes = dirty_bytes;
	stream->in_flight_bytes = in_flight_bytes;
}

static void take_unwritten(struct writes *writes, const struct unwritten_event *event)
{
	struct write_stream *stream = table_find(&writes->streams, event->state.stream_id);
	const struct write_observation observation = {
		.size_bytes = event->size_bytes,
		.clean_from_bytes = bytes_of(writes, event->searched_from),
		.clean_to_bytes = event->first_dirty == WRITE_NO_PAGE ?
					  UINT64_MAX :
					  bytes_of(writes, event->first_dirty),
	};
	bool gone = event->state.flags & (WRITE_GONE | WRITE_FORGOTTEN);
	bool counted = gone || event->dirty_pages != WRITE_NO_PAGE;
	uint64_t idle_ns;

	if (!stream)
		return;
	if (event->state.flags & WRITE_FORGOTTEN)
		stream->flags |= WRITE_FORGOTTEN | WRITE_CLOSED;
	else
		take_state(writes, stream, &event->state);
	take_unwritten_bytes(writes, stream, event);
	stream->queried_ns = writes->host->now_ns;
	idle_ns = stream->queried_ns - stream->changed_ns;
	if (counted && (stream->flags & WRITE_CLOSED) && is_clean(stream))
		requeue(writes, stream, WRITE_FINISHED);
	else if (counted || stream->activity == WRITE_FINISHED)
		requeue(writes, stream, idle_ns < ACTIVE_NS ? WRITE_ACTIVE : WRITE_IDLE);
	if (stream->cgroup)
		writes->listener.changed(writes->listener.context, stream, &observation);
	if (counted && is_clean(stream) && idle_ns >= writes->memory_ns)
		forget(writes, stream);
}

static void forget_finished(struct writes *writes)
{
	struct write_stream *stream, *next;

	for (stream = TAILQ_FIRST(&writes->lists[WRITE_FINISHED]);
	     stream && writes->host->now_ns - stream->queried_ns >= writes->memory_ns;
	     stream = next) {
		next = TAILQ_NEXT(stream, list);
		forget(writes, stream);
	}
}

void writes_event(struct writes *writes, const struct event *event)
{
	if (event->type == EVENT_WRITER && event->size >= sizeof(struct writer_event))
		take_writer(writes, (const void *)event);
	else if (event->type == EVENT_WRITTEN && event->size >= sizeof(struct written_event))
		take_written(writes, (const void *)event);
	else if (event->type == EVENT_UNWRITTEN && event->size >= sizeof(struct unwritten_event))
		take_unwritten(writes, (const void *)event);
	else if (event->type == EVENT_TICK)
		forget_finished(writes);
}

static int by_interest(const void *left, const void *right)
{
	const struct write_stream *a = *(const void *const *)left, *b = *(const void *const *)right;

	if (a->activity != b->activity)
		return a->activity > b->activity ? -1 : 1;
	if (a->written_bytes != b->written_bytes)
		return a->written_bytes > b->written_bytes ? -1 : 1;
	return a->node.key < b->node.key ? -1 : 1;
}

static int add_row(const struct writes *writes, const struct write_stream *stream,
		   struct snapshot *snapshot)
{
	struct snapshot_writer *row = snapshot_append(snapshot, writers);

	if (!row)
		return -ENOMEM;
	*row = (struct snapshot_writer){
		.path = strdup(stream->path),
		.cgroup = strdup(host_cgroup_path(stream->cgroup)),
		.pid = stream->pid,
		.sequential = stream->longest_run_bytes >=
			      MIN(stream->written_bytes / 2, SEQUENTIAL_RUN_BYTES),
		.closed = stream->flags & WRITE_CLOSED,
		.written_bytes = stream->written_bytes,
		.bytes_per_s = stream->flags & WRITE_CLOSED ?
				       0 :
				       rate_per_s(&stream->rate, writes->host->now_ns),
		.dirty_bytes = stream->dirty_bytes,
		.peak_dirty_bytes = stream->peak_dirty_bytes,
		.in_flight_bytes = stream->in_flight_bytes,
		.flushed_bytes = stream->flushed_bytes,
	};
	text_copy(row->comm, sizeof(row->comm), stream->comm);
	text_copy(row->bdi, sizeof(row->bdi), stream->bdi);
	return row->path && row->cgroup ? 0 : -ENOMEM;
}

int writes_snapshot(const struct writes *writes, const struct snapshot_request *request,
		    struct snapshot *snapshot)
{
	const void **sorted = calloc(table_count(&writes->streams) + 1, sizeof(*sorted));
	const struct write_stream *stream;
	size_t count = 0;
	int err = 0;

	if (!sorted)
		return -ENOMEM;
	table_for_each(&writes->streams, stream)
		if (stream->cgroup)
			sorted[count++] = stream;
	qsort(sorted, count, sizeof(*sorted), by_interest);
	for (size_t i = 0; i < MIN(count, request->max_files) && !err; i++)
		err = add_row(writes, sorted[i], snapshot);
	snapshot->omitted_files += minus(count, request->max_files);
	snapshot->forgotten_files += writes->dropped_streams;
	free(sorted);
	return err;
}
