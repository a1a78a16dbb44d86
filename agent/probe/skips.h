/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Runs of a hook that the kernel skipped. While a task is preempted inside a program, the kernel
 * skips that program for every other task on that CPU. This holds for fentry and fexit, and since
 * Linux 7.0 for tracepoints too.
 */
#pragma once

#include "probe/loader.h"

struct hook_skips {
	uint32_t runs;
	uint64_t skipped_runs;
	/* These two counts are halved at regular intervals. */
	uint64_t recent_runs;
	uint64_t recent_skipped_runs;
};

/* Starts zeroed. */
struct skips {
	struct hook_skips hooks[HOOKS_COUNT];
	uint64_t skipped_runs; /* of all hooks, as last sent */
	uint64_t halved_ns;
};

/* Sends a skips_event through probe for each hook that was skipped since the last call. */
void skips_check(struct skips *skips, const struct loader *loader, struct probe *probe);
