/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/writeback/plan.h"

/* The batch size for a device that does not report a maximum request size. */
#define DEFAULT_BATCH_BYTES MIB

static void drop_work(struct write_plan *plan)
{
	plan->cursor = (struct write_behind_cursor){ 0 };
	plan->tail_start_bytes = plan->tail_end_bytes = 0;
}

static uint64_t batch_bytes_of(const struct host *host, const char *bdi)
{
	const struct host_device *device = host_device(host, bdi);
	uint64_t bytes = device ? device->facts.max_sectors_kb * KIB : 0;

	return roundup(bytes ?: DEFAULT_BATCH_BYTES, host_bytes(host, 1));
}

void write_plan_refresh_policy(struct write_plan *plan, const struct decide_context *decide)
{
	static const enum write_behind_scope scopes[] = {
		[WRITE_BEHIND_OFF] = WRITE_BEHIND_NOTHING,
		[WRITE_BEHIND_APPEND] = WRITE_BEHIND_AT_END,
		[WRITE_BEHIND_SEQUENTIAL] = WRITE_BEHIND_ANYWHERE,
	};
	const struct write_stream *stream = plan->stream;
	struct policy_subject subject;
	struct policy_values values;

	plan->limits.batch_bytes = batch_bytes_of(decide->host, stream->bdi);
	if (plan->policy_generation == decide->policy_generation &&
	    plan->cgroup_id == stream->cgroup->node.key && plan->namings == stream->namings)
		return;
	plan->policy_generation = decide->policy_generation;
	plan->cgroup_id = stream->cgroup->node.key;
	plan->namings = stream->namings;
	subject = decide_subject(stream->cgroup, stream->bdi);
	subject.file = stream->path;
	policy_lookup(decide->policy, &subject, &values);
	if (!values.write_behind_window_bytes)
		values.write_behind = WRITE_BEHIND_OFF;
	if (plan->limits.scope != scopes[values.write_behind]) {
		/* The run is judged anew from its start; what is clean by now will be skipped. */
		drop_work(plan);
		plan->noted_bytes = 0;
	}
	plan->limits.scope = scopes[values.write_behind];
	plan->limits.window_bytes =
		roundup(values.write_behind_window_bytes, host_bytes(decide->host, 1));
	plan->throttle = values.write_behind_throttle;
}

static bool has_tail(const struct write_plan *plan)
{
	return plan->tail_start_bytes < plan->tail_end_bytes;
}

static void add_tail(struct write_plan *plan, struct write_behind_range range)
{
	uint64_t end_bytes = range.offset_bytes + range.bytes;
	bool merge = has_tail(plan);

	if (!range.bytes)
		return;
	plan->tail_start_bytes =
		merge ? MIN(plan->tail_start_bytes, range.offset_bytes) : range.offset_bytes;
	plan->tail_end_bytes = merge ? MAX(plan->tail_end_bytes, end_bytes) : end_bytes;
}

static void change_run(struct write_plan *plan)
{
	const struct write_stream *stream = plan->stream;
	bool truncated = stream->grown_from_bytes < stream->run_end_bytes &&
			 stream->grown_from_bytes < plan->cursor.end_bytes;

	/* After a seek, write out the previous run as if the file had been closed. */
	if (truncated)
		drop_work(plan);
	else if (plan->cursor.streaming)
		add_tail(plan, write_behind_close(&plan->cursor, &plan->limits));
	plan->cursor = (struct write_behind_cursor){ 0 };
	plan->run_id = stream->run_id;
	plan->noted_bytes = plan->counted_bytes = 0;
}

static uint64_t note_up_to(struct write_plan *plan, uint64_t end_bytes, bool grows)
{
	uint64_t start_bytes = MAX(plan->noted_bytes, plan->stream->run_start_bytes);
	uint32_t flags = plan->stream->flags;
	const struct write_behind_write write = {
		.offset_bytes = start_bytes,
		.bytes = minus(end_bytes, start_bytes),
		.size_before_bytes = grows ? start_bytes : UINT64_MAX,
		.flags = (flags & WRITE_APPENDS ? WRITE_BEHIND_O_APPEND : 0) |
			 (flags & (WRITE_IGNORED | WRITE_FLUSHES) ? WRITE_BEHIND_IGNORED : 0),
	};
	uint64_t new_bytes = minus(end_bytes, MAX(start_bytes, plan->counted_bytes));

	write_behind_note(&plan->cursor, &plan->limits, &write);
	plan->noted_bytes = start_bytes + write.bytes;
	plan->counted_bytes = MAX(plan->counted_bytes, plan->noted_bytes);
	return plan->cursor.following ? new_bytes : 0;
}

static void skip_clean(uint64_t *position_bytes, uint64_t limit_bytes,
		       const struct write_observation *observation)
{
	if (*position_bytes >= observation->clean_from_bytes)
		*position_bytes =
			MAX(*position_bytes, MIN(observation->clean_to_bytes, limit_bytes));
}

static void take_observation(struct write_plan *plan, const struct write_observation *observation)
{
	struct write_behind_cursor *cursor = &plan->cursor;
	uint32_t flags = plan->stream->flags;
	bool closed = flags & WRITE_CLOSED;

	if ((flags & (WRITE_GONE | WRITE_FORGOTTEN)) || (closed && (flags & WRITE_DELETED))) {
		drop_work(plan);
		return;
	}
	/*
	 * The BPF hook runs just before a folio is marked dirty, so the newest folios may have
	 * looked clean. While the file is open, never skip its last batch.
	 */
	skip_clean(&cursor->behind_bytes,
		   minus(cursor->end_bytes, closed ? 0 : plan->limits.batch_bytes), observation);
	/*
	 * A fast writer can close its file before any writeback has been started for it. Mark it as
	 * streaming now, so that its tail is still written out at the close.
	 */
	if (cursor->end_bytes - cursor->behind_bytes > plan->limits.window_bytes)
		cursor->streaming = true;
	if (closed &&
	    observation->size_bytes >= MIN(plan->limits.batch_bytes, plan->limits.window_bytes))
		add_tail(plan, write_behind_close(cursor, &plan->limits));
	skip_clean(&plan->tail_start_bytes, plan->tail_end_bytes, observation);
}

uint64_t write_plan_update(struct write_plan *plan, const struct write_observation *observation)
{
	const struct write_stream *stream = plan->stream;
	uint64_t run_bytes = stream->run_end_bytes - stream->run_start_bytes, bytes;
	bool bulk;

	if (plan->run_id != stream->run_id)
		change_run(plan);
	bytes = note_up_to(plan, stream->grown_from_bytes, false);
	bytes += note_up_to(plan, stream->run_end_bytes, true);
	/*
	 * A large record written at a random offset also forms a run, but a short one. So a run in
	 * an existing file counts as bulk only if it appends or exceeds half a window.
	 */
	bulk = plan->cursor.new_file || (stream->flags & WRITE_APPENDS) ||
	       run_bytes > plan->limits.window_bytes / 2;
	if (observation)
		take_observation(plan, observation);
	return bulk && !(stream->flags & (WRITE_DELETED | WRITE_GONE)) ? bytes : 0;
}

uint64_t write_plan_position(const struct write_plan *plan)
{
	return has_tail(plan) ? plan->tail_start_bytes : plan->cursor.behind_bytes;
}

bool write_plan_is_due(const struct write_plan *plan, uint64_t lag_bytes)
{
	const struct write_behind_cursor *cursor = &plan->cursor;

	/*
	 * Do not write out a deleted file. It keeps its cursor, though, since a file opened with
	 * O_TMPFILE can still be given a name.
	 */
	if (plan->stream->flags & WRITE_DELETED)
		return false;
	return has_tail(plan) || cursor->end_bytes - cursor->behind_bytes > lag_bytes;
}

struct write_behind_range write_plan_take(struct write_plan *plan, uint64_t lag_bytes,
					  uint64_t max_bytes)
{
	struct write_behind_range range = { plan->tail_start_bytes, 0 };
	struct write_behind_limits limits = plan->limits;
	uint64_t left_bytes = minus(plan->tail_end_bytes, plan->tail_start_bytes);

	limits.window_bytes = lag_bytes;
	if (!left_bytes)
		return write_behind_take(&plan->cursor, &limits, minus(lag_bytes, max_bytes));
	if (max_bytes >= MIN(limits.batch_bytes, plan->limits.window_bytes))
		range.bytes = MIN(left_bytes, max_bytes);
	plan->tail_start_bytes += range.bytes;
	return range;
}

void write_plan_put_back(struct write_plan *plan, struct write_behind_range range)
{
	if (plan->limits.scope != WRITE_BEHIND_NOTHING)
		add_tail(plan, range);
}
