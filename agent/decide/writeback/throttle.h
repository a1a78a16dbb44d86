/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Limits a device's dirty memory for as long as a stream with write_behind_throttle on is writing
 * to it.
 */
#pragma once

#include "decide/context.h"

/*
 * The functions of act/dirty_limit.h, or a test's replacements. They are never called in a dry run.
 */
struct throttle_ops {
	int (*bound)(struct journal *journal, const char *bdi, uint64_t identity, uint64_t *bytes);
	int (*check)(struct journal *journal, const char *bdi);
	int (*lift)(struct journal *journal, const char *bdi);
};

/* What the throttles of all devices share. */
struct throttle_setup {
	struct decide_context *decide;
	const struct throttle_ops *ops;
	bool unsupported; /* this kernel cannot set the limit; a warning has been logged */
};

struct write_throttle {
	const char *bdi;
	uint64_t limit_bytes; /* 0 while no limit is set */
	uint64_t action;
	uint64_t burst_bytes; /* written since the device was last quiet */
	uint64_t period_bytes;
	uint64_t period_start_ns;
	uint64_t refused_until_ns;
	bool lift_failed; /* the device may still have the limit */
};

/*
 * Counts @bytes written by a stream whose policy has the throttle on. Sets the device's limit once
 * enough has been written without a pause.
 */
void write_throttle_note(struct throttle_setup *setup, struct write_throttle *throttle,
			 const char *path, uint64_t bytes, uint64_t window_bytes);

/*
 * Lifts the limit once the streams are idle. @waiting says that an open stream has writes in
 * flight: it may be blocked by the limit rather than idle.
 */
void write_throttle_tick(struct throttle_setup *setup, struct write_throttle *throttle,
			 bool waiting);

/* Restores the device's own limits, if they were changed, and logs @reason. */
void write_throttle_lift(struct throttle_setup *setup, struct write_throttle *throttle,
			 const char *reason);
