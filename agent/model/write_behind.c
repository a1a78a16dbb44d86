/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/write_behind.h"

static uint64_t excess(uint64_t value, uint64_t allowed)
{
	return value > allowed ? value - allowed : 0;
}

static bool is_on(const struct write_behind_limits *limits)
{
	return limits->scope != WRITE_BEHIND_NOTHING && limits->window_bytes;
}

static bool continues(const struct write_behind_cursor *cursor,
		      const struct write_behind_write *write)
{
	if (!cursor->following)
		return false;
	/*
	 * Any data between two appends was appended through another descriptor, so the run
	 * continues.
	 */
	if (write->flags & WRITE_BEHIND_O_APPEND)
		return write->offset_bytes >= cursor->end_bytes;
	return write->offset_bytes == cursor->end_bytes;
}

void write_behind_note(struct write_behind_cursor *cursor, const struct write_behind_limits *limits,
		       const struct write_behind_write *write)
{
	uint64_t offset_bytes = write->offset_bytes;

	if (!write->bytes || write->bytes > UINT64_MAX - offset_bytes)
		return;
	if (!is_on(limits) || write->flags & WRITE_BEHIND_IGNORED ||
	    (limits->scope == WRITE_BEHIND_AT_END && offset_bytes != write->size_before_bytes)) {
		*cursor = (struct write_behind_cursor){ 0 };
		return;
	}
	if (!continues(cursor, write)) {
		*cursor = (struct write_behind_cursor){ .behind_bytes = offset_bytes,
							.following = true,
							.new_file = !write->size_before_bytes };
		/*
		 * Small appends made before this writer was noticed may have left up to a window
		 * dirty, so start a window further back.
		 */
		if (write->flags & WRITE_BEHIND_O_APPEND)
			cursor->behind_bytes = excess(offset_bytes, limits->window_bytes);
	}
	cursor->end_bytes = offset_bytes + write->bytes;
}

static struct write_behind_range advance(struct write_behind_cursor *cursor, uint64_t bytes)
{
	struct write_behind_range range = { cursor->behind_bytes, bytes };

	cursor->behind_bytes += bytes;
	return range;
}

struct write_behind_range write_behind_take(struct write_behind_cursor *cursor,
					    const struct write_behind_limits *limits,
					    uint64_t in_flight_bytes)
{
	uint64_t window_bytes = limits->window_bytes;
	uint64_t bytes = excess(cursor->end_bytes - cursor->behind_bytes, window_bytes);
	uint64_t allowed_bytes = excess(window_bytes, in_flight_bytes);
	/* Cap the batch at the window, since no more than a window may be in flight. */
	uint64_t batch_bytes =
		limits->batch_bytes < window_bytes ? limits->batch_bytes : window_bytes;

	if (!is_on(limits) || !bytes)
		return advance(cursor, 0);
	if (bytes < batch_bytes)
		bytes = batch_bytes;
	if (bytes > allowed_bytes)
		bytes = allowed_bytes;
	if (!bytes || bytes < batch_bytes)
		return advance(cursor, 0);
	cursor->streaming = true;
	return advance(cursor, bytes);
}

struct write_behind_range write_behind_close(struct write_behind_cursor *cursor,
					     const struct write_behind_limits *limits)
{
	bool due =
		cursor->streaming || (cursor->new_file && cursor->end_bytes >= limits->batch_bytes);

	if (!is_on(limits) || !due)
		return advance(cursor, 0);
	/* Reset, or a log that is reopened for each line would be flushed at every close. */
	cursor->streaming = false;
	cursor->new_file = false;
	return advance(cursor, cursor->end_bytes - cursor->behind_bytes);
}
