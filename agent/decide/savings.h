/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Estimates the waiting time that the agent has saved. For the files and processes that a
 * controller serves, that is the time that the same reads would have waited without the agent, less
 * the time that they did wait. docs/savings.md describes the method.
 *
 * In a dry run the roles are swapped: the wait without the agent is measured, and the wait with it
 * is taken to be the time that the device needs for the data.
 */
#pragma once

#include "decide/wait_baseline.h"

struct decide_context;

/* Starts as zeros. */
struct savings {
	uint64_t saved_ns; /* the total of all cgroups; it never falls */
	struct table processes;
	struct table files;
	struct table overlaps; /* files whose prefetched pages two estimates price */
	/* The latest measured baselines. A process's next file can be served before it has one. */
	struct {
		uint64_t reader_key; /* the process and device for which it holds */
		struct wait_baseline baseline;
	} latest[READER_KINDS];
};

void savings_release(struct savings *savings);

/*
 * Adds @saved_ns to the estimate of @cgroup and to the total. A negative amount is a loss, which is
 * subtracted from the cgroup's later gains so that no published figure falls.
 */
void savings_add(struct decide_context *decide, struct host_cgroup *cgroup, double saved_ns);
/* As savings_add(), for a caller that holds no reference to the cgroup. */
void savings_add_by_id(struct decide_context *decide, uint64_t cgroup_id, double saved_ns);

/*
 * Notes that a worker is reading whole files in for process @pid, or would be in a dry run. Call it
 * at each tick while that lasts. The process's remaining waits are then counted as losses, and the
 * caller adds what the worker's reads have spared it. @miss_ns is the process's usual wait for a
 * small read from @device.
 */
void savings_note_process(struct decide_context *decide, uint32_t pid,
			  const struct host_device *device, double miss_ns);

/*
 * A replayed file in which the program still misses often is priced twice: by its misses, and by
 * the replay's windows. Each way can fall short, so the larger sum counts.
 */
enum savings_pricing {
	PRICED_BY_MISSES,
	PRICED_BY_REPLAY,
	PRICINGS,
};

/* Notes that the file at @path will be priced both ways. */
void savings_note_overlap(struct savings *savings, const char *path);
/* Starts both sums from 0, for a new replay of the file. */
void savings_reset_overlap(struct savings *savings, const char *path);
/* Returns the part of @wait_ns that the other way of pricing the file has not yet counted. */
double savings_beyond_overlap_ns(struct savings *savings, const char *path,
				 enum savings_pricing pricing, double wait_ns);

/* Notes that a controller has begun to serve @file, or would have in a dry run. */
void savings_note_file(struct decide_context *decide, struct read_file *file);

/*
 * Takes each readahead window. @base_pages is the limit that the file would have without the agent,
 * or 0 if that is not known.
 */
void savings_window(struct decide_context *decide, struct read_file *file,
		    const struct window_event *window, uint32_t base_pages);
/* Takes each event, after the read tracker and the waits tracker have seen it. */
void savings_event(struct decide_context *decide, struct reads *reads, const struct event *event);
/* Makes the last estimate for @file, which the read tracker is about to free. */
void savings_forget(struct decide_context *decide, struct read_file *file);
