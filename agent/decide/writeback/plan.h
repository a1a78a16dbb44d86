/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Write-behind for one stream: its policy, its cursor, and its tail. The tail is a range to write
 * out in full, left by a close, a seek or a failed request.
 */
#pragma once

#include "decide/context.h"
#include "model/write_behind.h"
#include "track/writes.h"

struct write_plan {
	struct write_stream *stream;
	struct write_behind_limits limits;
	bool throttle;
	uint64_t policy_generation;
	uint32_t namings; /* the stream's namings when its policy was looked up */
	uint64_t cgroup_id;
	struct write_behind_cursor cursor;
	uint64_t run_id;
	/* the offset up to which the run @run_id has been passed to the cursor */
	uint64_t noted_bytes;
	/* the same, but not reset by a reload: the throttle must not be told of a write twice */
	uint64_t counted_bytes;
	uint64_t tail_start_bytes;
	uint64_t tail_end_bytes;
};

/* Looks the policy up again if it may have changed. */
void write_plan_refresh_policy(struct write_plan *plan, const struct decide_context *decide);

/*
 * Advances the cursor to the stream's position. Returns how many of the newly written bytes belong
 * to a large sequential write, and so count towards the throttle.
 */
uint64_t write_plan_update(struct write_plan *plan, const struct write_observation *observation);

/* Returns the offset in bytes at which the next range would start. */
uint64_t write_plan_position(const struct write_plan *plan);

/* Whether there is a range to write out, if @lag_bytes may stay dirty behind an open stream. */
bool write_plan_is_due(const struct write_plan *plan, uint64_t lag_bytes);

/* Returns the next range, of 0 to @max_bytes, and counts it as started. */
struct write_behind_range write_plan_take(struct write_plan *plan, uint64_t lag_bytes,
					  uint64_t max_bytes);

/* Adds a range that could not be started to the tail, for another attempt. */
void write_plan_put_back(struct write_plan *plan, struct write_behind_range range);
