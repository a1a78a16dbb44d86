/* SPDX-License-Identifier: GPL-2.0-only */
/* Counts how often each hook has run. The kernel does so itself only under bpf_stats_enabled. */
#pragma once

#include "events.h"

/* Every program whose skipped runs would make a count wrong. Each calls count_run(). */
/* clang-format off */
#define HOOK_PROGRAMS(X) \
	X(access_read) \
	X(access_around) \
	X(access_fault) \
	X(bio_queued) \
	X(request_completed) \
	X(folio_added) \
	X(folio_evicted) \
	X(program_read) \
	X(file_fault) \
	X(sync_ra) \
	X(async_ra) \
	X(ra_order) \
	X(ra_unbounded) \
	X(enter_sync_ra) \
	X(enter_async_ra) \
	X(enter_ra_order) \
	X(enter_ra_unbounded) \
	X(enter_fault) \
	X(leave_access_read) \
	X(leave_access_count) \
	X(leave_access_around) \
	X(enter_access_fault) \
	X(swap_request) \
	X(swap_page_read) \
	X(user_fault) \
	X(kernel_fault) \
	X(folio_dirtied)
/* clang-format on */

#define HOOK_NUMBER(program) HOOK_##program,
enum {
	HOOK_PROGRAMS(HOOK_NUMBER) HOOKS_COUNT
};

/* On a machine with more CPUs than this, some share counters and may lose an increment. */
#define HOOK_RUNS_CPUS 256

struct hook_runs {
	__u32 runs[HOOKS_COUNT]; /* these wrap */
} __attribute__((aligned(64))); /* so that no two CPUs write one cache line */
