/* SPDX-License-Identifier: GPL-2.0-only */
/* The memory, device queue and table slots that prefetched files compete for. */
#include "decide/prefetch/state.h"

/*
 * A file gets no new stream while this many of its streams have yet to show that their prefetched
 * pages are used.
 */
#define UNPROVEN_STREAMS_MAX 8
#define CGROUP_BUDGET_BYTES (64 * MIB)
#define TOTAL_BUDGET_BYTES (256 * MIB)
#define MEMORY_SHARE 32
/*
 * Reclaim cannot free pages that are still being read, so too many of them can cause an OOM kill. A
 * cgroup may have 1/LIMIT_SHARE of its memory limit outstanding, and one stream 1/STREAM_SHARE of
 * that.
 */
#define LIMIT_SHARE 8
#define STREAM_SHARE 4
/*
 * Under reclaim, a file's prefetch is limited to a third of the pages that it has in the cache.
 * Readahead windows are limited in the same way.
 */
#define CACHE_SHARE 3
/*
 * The smallest distance that the latency budget may impose. With less, the next request would be
 * prefetched only when the reader already wants it.
 */
#define FEWEST_ELEMENTS 2
/*
 * When the table is full, a file takes the slot of one that is this many times slower and has been
 * served for at least TENURE_NS.
 */
#define DISPLACE_FACTOR 4
#define TENURE_NS NS_PER_S
/*
 * A file slower than this displaces no other, since it is not worth opening. The rate is half of
 * what a disk with 8 ms seeks delivers in single pages.
 */
#define DISPLACE_BYTES_PER_S (256 * KIB)

/*
 * Returns how many elements the stream may keep queued at the device, or UINT64_MAX for no limit.
 * They may occupy the device as long as a sequential stream's two windows would.
 */
static uint64_t queue_elements(const struct prefetch *prefetch, const struct prefetched_file *own,
			       const struct prefetch_stream *stream)
{
	const struct read_file *file = own->file;
	const struct device_costs costs =
		device_costs_of(&host_learner(host_of(prefetch), file->device)->model);
	uint64_t rival_bytes = budget_rival_window_bytes(prefetch->decide, file);
	uint64_t element_bytes = prefetch_stream_bytes(stream, 1) ?: 1;
	uint64_t window_bytes = budget_window_bytes(prefetch->decide, file->device, BUDGET_PREFETCH,
						    (uint32_t)own->count, own->budget_ns);

	/*
	 * A sequential reader on the same disk gets a share of it in proportion to what it has
	 * queued. So keep the prefetch queue near that reader's window, or it would starve.
	 */
	if (rival_bytes)
		window_bytes = MIN(window_bytes, MAX(rival_bytes, 2 * DEFAULT_WINDOW_BYTES));
	if (window_bytes == UINT64_MAX)
		return UINT64_MAX;
	if (stream->dense || gaps_are_read(&stream->gaps))
		return MAX(2 * window_bytes / element_bytes, FEWEST_ELEMENTS);
	return MAX((uint64_t)(2 * device_service_ns(&costs, window_bytes, true) /
			      device_service_ns(&costs, element_bytes, true)),
		   FEWEST_ELEMENTS);
}

int64_t limits_max_distance(const struct prefetch *prefetch, const struct prefetched_file *own,
			    const struct prefetch_stream *stream)
{
	const struct host *host = host_of(prefetch);
	uint64_t total = MIN(TOTAL_BUDGET_BYTES, host->start.memory_bytes / MEMORY_SHARE);
	uint64_t budget = MIN(CGROUP_BUDGET_BYTES, own->memory_limit_bytes / LIMIT_SHARE);
	uint64_t cgroup = budget, bytes;
	uint64_t element_bytes = prefetch_stream_bytes(stream, 1) ?: 1;
	const struct prefetched_file *other;
	/* One for each of the cgroup's streams, and one to spare for a newcomer. */
	size_t shares = 1;

	table_for_each(&prefetch->files, other) {
		shares += other->cgroup == own->cgroup ? other->count : 0;
		for (const struct prefetch_stream *rival = other->streams;
		     rival < other->streams + other->count; rival++) {
			bytes = rival == stream ?
					0 :
					prefetch_stream_bytes(rival,
							      MAX(rival->distance,
								  rival->issued - rival->passed));
			total = minus(total, bytes);
			cgroup = minus(cgroup, other->cgroup == own->cgroup ? bytes : 0);
		}
	}
	bytes = MIN(MIN(total, cgroup), MIN(own->max_bytes, budget / shares));
	bytes = MIN(bytes, MAX(own->memory_limit_bytes / LIMIT_SHARE / STREAM_SHARE,
			       prefetch_stream_bytes(stream, stream->first_distance)));
	if (own->file->inode->short_of_memory)
		bytes = MIN(bytes, MAX(host_bytes(host, own->file->state.cached_pages) /
					       CACHE_SHARE / MAX(own->count, 1),
				       prefetch_stream_bytes(stream, stream->first_distance)));
	return MIN((int64_t)MIN(bytes / element_bytes, queue_elements(prefetch, own, stream)),
		   stream->max_distance);
}

struct prefetched_file *limits_file_to_displace(struct prefetch *prefetch,
						const struct read_file *file, uint64_t bytes)
{
	uint64_t now_ns = host_of(prefetch)->now_ns, lowest;
	struct prefetched_file *own, *slowest = NULL;

	lowest =
		waitlist_note(&prefetch->waitlist, file->node.key, bytes, now_ns) / DISPLACE_FACTOR;
	if (lowest < DISPLACE_BYTES_PER_S / DISPLACE_FACTOR)
		return NULL;
	table_for_each(&prefetch->files, own) {
		uint64_t rate = rate_per_s(&own->rate, now_ns);

		if (rate < lowest && now_ns - own->begun_ns >= TENURE_NS) {
			lowest = rate;
			slowest = own;
		}
	}
	return slowest;
}

bool limits_allow_stream(const struct prefetched_file *own)
{
	size_t unproven = 0;

	for (size_t i = 0; i < own->count; i++)
		unproven += !is_proven(&own->streams[i]);
	return own->count < PREFETCH_STREAMS_MAX && unproven < UNPROVEN_STREAMS_MAX;
}
