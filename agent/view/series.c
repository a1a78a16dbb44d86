/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/series.h"

#include <string.h>

/* A series idle for this long may be evicted. The time is long so that labels do not churn. */
#define IDLE_NS (3600 * NS_PER_S)

/* The part of a device's or cgroup's counts that has already been added to a series. */
struct source {
	struct table_node node;
	uint64_t counted[SERIES_COUNTERS];
	uint64_t round;
};

void series_begin(struct series_set *set, uint64_t now_ns)
{
	struct series *series;

	set->round++;
	set->now_ns = now_ns;
	set->other.thrashing_files = 0;
	table_for_each(&set->labelled, series)
		series->thrashing_files = 0;
}

static bool make_room(struct series_set *set)
{
	struct series *series;

	if (table_count(&set->labelled) < set->limit)
		return true;
	table_for_each(&set->labelled, series) {
		if (minus(set->now_ns, series->active_ns) > IDLE_NS) {
			table_delete(&set->labelled, series);
			return true;
		}
	}
	return false;
}

/* Finds or adds the series. In a full set, only an @active source may evict an idle series. */
static struct series *series_for(struct series_set *set, const char *labels, bool active)
{
	uint64_t key = table_key_of(labels);
	struct series *series = table_find(&set->labelled, key);

	if (series)
		return series;
	if (active ? make_room(set) : table_count(&set->labelled) < set->limit)
		series = table_add(&set->labelled, key, sizeof(*series) + strlen(labels) + 1);
	if (!series)
		return &set->other;
	series->labels = memcpy(series + 1, labels, strlen(labels) + 1);
	series->active_ns = set->now_ns;
	return series;
}

void series_feed(struct series_set *set, uint64_t id, const char *labels,
		 const struct read_totals *reads, const struct flush_totals *flushes,
		 uint64_t wait_ns, uint64_t saved_ns, uint32_t thrashing_files)
{
	const uint64_t counts[SERIES_COUNTERS] = {
		[SERIES_FETCHED] = reads->fetched_bytes,
		[SERIES_WASTED] = reads->wasted_bytes,
		[SERIES_THRASHED] = reads->thrashed_bytes,
		[SERIES_PREFETCHED] = reads->prefetched_bytes,
		[SERIES_PREFETCH_USED] = reads->prefetch_used_bytes,
		[SERIES_PREFETCH_WASTED] = reads->prefetch_wasted_bytes,
		[SERIES_FLUSHED] = flushes->bytes,
		[SERIES_FLUSHES] = flushes->requests,
		[SERIES_FAILED_FLUSHES] = flushes->failures,
		[SERIES_WAIT_NS] = wait_ns,
		[SERIES_SAVED_NS] = saved_ns,
	};
	struct source *source = table_find(&set->sources, id);
	struct series *series;

	if (!source)
		source = table_add(&set->sources, id, sizeof(*source));
	if (!source)
		return;
	/*
	 * If one of these three has decreased, the device or cgroup is a new one: count from zero.
	 */
	if (counts[SERIES_FETCHED] < source->counted[SERIES_FETCHED] ||
	    counts[SERIES_FLUSHES] < source->counted[SERIES_FLUSHES] ||
	    wait_ns < source->counted[SERIES_WAIT_NS])
		memset(source->counted, 0, sizeof(source->counted));
	series = series_for(set, labels,
			    counts[SERIES_FETCHED] > source->counted[SERIES_FETCHED] ||
				    counts[SERIES_FLUSHES] > source->counted[SERIES_FLUSHES] ||
				    wait_ns > source->counted[SERIES_WAIT_NS]);
	for (size_t i = 0; i < SERIES_COUNTERS; i++) {
		if (counts[i] <= source->counted[i])
			continue;
		series->counters[i] += counts[i] - source->counted[i];
		series->active_ns = set->now_ns;
		source->counted[i] = counts[i];
	}
	series->thrashing_files += thrashing_files;
	series->round = source->round = set->round;
}

void series_make_transient(struct series_set *set, const char *labels)
{
	struct series *series = table_find(&set->labelled, table_key_of(labels));

	if (series)
		series->transient = true;
}

void series_end(struct series_set *set)
{
	struct series *series;
	struct source *source;

	table_for_each(&set->sources, source)
		if (source->round != set->round)
			table_delete(&set->sources, source);
	/*
	 * A restarted service gets a new cgroup with the old name, and should continue the old
	 * counters. So a series without a cgroup is deleted only after it has been idle for
	 * IDLE_NS.
	 */
	table_for_each(&set->labelled, series)
		if (series->round != set->round &&
		    (series->transient || minus(set->now_ns, series->active_ns) > IDLE_NS))
			table_delete(&set->labelled, series);
}

void series_clear(struct series_set *set)
{
	table_clear(&set->labelled);
	table_clear(&set->sources);
}
