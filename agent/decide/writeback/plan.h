/* SPDX-License-Identifier: GPL-2.0-only */
/* What write-behind owes one stream: its policy, its cursor, and the tail that is still to go. */
#pragma once

#include "decide/context.h"
#include "model/write_behind.h"
#include "track/writes.h"

struct write_plan {
	struct write_stream *stream;
	struct write_behind_limits limits;
	bool throttle;
	uint64_t policy_generation;
	uint64_t cgroup_id;
	struct write_behind_cursor cursor;
	uint64_t run_id;
	uint64_t noted_bytes; /* how far into that run the cursor has been told */
	uint64_t tail_start_bytes;
	uint64_t tail_end_bytes;
};

/* Looks the policy up again if it may have changed. */
void write_plan_consult(struct write_plan *plan, const struct decide_context *decide);

/* Catches up with the stream. Returns how many of its new bytes are part of a bulk write. */
uint64_t write_plan_update(struct write_plan *plan, const struct write_observation *observation);

/* Where its next range would start. */
uint64_t write_plan_position(const struct write_plan *plan);

/* lag_bytes may stay dirty behind an open stream: the window, or less. */
bool write_plan_is_due(const struct write_plan *plan, uint64_t lag_bytes);

/* The next range, of at most room_bytes. It counts as started. */
struct write_behind_range write_plan_take(struct write_plan *plan, uint64_t lag_bytes,
					  uint64_t room_bytes);

/* The range could not be started. */
void write_plan_put_back(struct write_plan *plan, struct write_behind_range range);
