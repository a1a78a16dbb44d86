/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A bounded set of labelled counters that never decrease. They are fed from snapshots, in which
 * devices and cgroups may appear, disappear or restart their counts from zero.
 */
#pragma once

#include "track/snapshot.h"
#include "util/table.h"

/* Room for five labels, each of which escaping has made as long as it can be. */
#define SERIES_LABELS_BYTES 2688

enum series_counter {
	SERIES_FETCHED,
	SERIES_WASTED,
	SERIES_THRASHED,
	SERIES_PREFETCHED,
	SERIES_PREFETCH_USED,
	SERIES_PREFETCH_WASTED,
	SERIES_FLUSHED,
	SERIES_FLUSHES,
	SERIES_FAILED_FLUSHES,
	SERIES_WAIT_NS, /* this and the next are for cgroups only */
	SERIES_SAVED_NS,
	SERIES_COUNTERS,
};

struct series {
	struct table_node node;
	const char *labels;
	uint64_t counters[SERIES_COUNTERS];
	uint64_t thrashing_files;
	uint64_t active_ns; /* when a counter last rose */
	uint64_t round; /* the last round that updated it */
	/*
	 * Its labels will not be used again, so it ends after the first round that does not update
	 * it.
	 */
	bool transient;
};

struct series_set {
	size_t limit;
	struct table labelled;
	struct series other; /* the sum of all beyond the limit; unused while its round is 0 */
	struct table sources;
	uint64_t round;
	uint64_t now_ns;
};

/* A round is series_begin(), series_feed() for each device or cgroup, and series_end(). */
void series_begin(struct series_set *set, uint64_t now_ns);

/* Adds the growth in the counts of device or cgroup @id to the series that has @labels. */
void series_feed(struct series_set *set, uint64_t id, const char *labels,
		 const struct read_totals *reads, const struct flush_totals *flushes,
		 uint64_t wait_ns, uint64_t saved_ns, uint32_t thrashing_files);

/* Makes the series that has @labels transient, if there is one. */
void series_make_transient(struct series_set *set, const char *labels);

/*
 * Forgets the ids that were not fed in this round, and their series if those are transient or long
 * idle.
 */
void series_end(struct series_set *set);

/* Frees all series. */
void series_clear(struct series_set *set);
