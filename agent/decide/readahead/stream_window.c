/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One stream's readahead limit: the size chosen for its device, within the file's own bounds. Those
 * are the memory that it shares, the length of its sequential runs, its policy and the latency
 * budget.
 */
#include "decide/readahead/tuned.h"

/* Windows in flight may take at most 1/16 of the machine's memory. */
#define MEMORY_SHARE 16
/*
 * They may also take at most this percentage of a cgroup's limit. Streams advance unevenly, and
 * begin to thrash at about 70%.
 */
#define LIMIT_PERCENT 40

/* The stream's share of its memory limit, or of the machine's memory. */
static uint32_t memory_share_pages(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	/*
	 * A limit is shared with the streams of other disks. Each disk has its own small part of
	 * the machine's memory, so that slow streams on one do not hold back a fast one on another.
	 */
	const struct memory_group *group =
		table_find(file->state.memory_limit_mib ? &tuning->memory_groups :
							  &tuned->device->memory_groups,
			   file->state.memory_limit_id);
	uint64_t bytes = tuning->decide->host->start.memory_bytes / MEMORY_SHARE;

	if (file->state.memory_limit_mib)
		bytes = MIN(bytes, file->state.memory_limit_mib * MIB * LIMIT_PERCENT / 100);
	return tuning_pages(tuning, device_round_window(bytes / 2 /
							MAX(group ? group->streams : 0,
							    tuned_file_streams(tuned))));
}

uint32_t stream_memory_pages(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	uint64_t kept_pages =
		file->state.cached_pages / MAX(file->inode->streams, tuned_file_streams(tuned));

	/* Under reclaim, the file's cached pages show how much memory others leave to it. */
	return (uint32_t)MIN(memory_share_pages(tuning, tuned),
			     file->inode->short_of_memory ?
				     device_round_window(kept_pages / WINDOWS_IN_MEMORY) :
				     UINT32_MAX);
}

uint32_t stream_budget_pages(const struct tuning *tuning, const struct tuned_device *device,
			     uint64_t budget_ns)
{
	uint64_t bytes = budget_window_bytes(tuning->decide, device->host, BUDGET_READAHEAD,
					     device->waiting_streams, budget_ns);
	uint32_t cap = budget_cap_pages(tuning, device, budget_ns);

	if (bytes == UINT64_MAX)
		return cap;
	return MIN(cap,
		   tuning_pages(tuning, device_round_window(MAX(bytes, DEFAULT_WINDOW_BYTES))));
}

/* The largest window that is not mostly wasted at the end of a sequential run, or of the file. */
static uint32_t useful_pages(const struct read_file *file)
{
	uint64_t pages = pattern_run_pages(&file->access.votes) / WINDOWS_PER_RUN;

	if (file->access.votes.pattern == PATTERN_SEQUENTIAL)
		pages = MIN(pages,
			    minus(file->state.size_pages, file->access.streams.runs[0].ahead) / 2);
	/* Round down to a power of two, so that the result does not change with every window. */
	return pages ? 1U << MIN(63 - __builtin_clzll(pages), 30) : 0;
}

/*
 * Whether the stream would gain from a higher limit. Normally it must have waited for a window that
 * had reached its limit. When several streams share a seeking disk, every window on the way up to
 * the limit would cost a seek, so there a wait at any window is enough.
 */
static bool needs_larger_window(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct tuned_device *device = tuned->device;

	if (host_learner(tuning->decide->host, device->host)->model.seek_ns &&
	    device->waiting_streams > 1 && tuned->want.reason == REASON_NONE &&
	    tuning_within(tuning, tuned->waited_ns, BUSY_FILE_NS))
		return true;
	return stream_is_waiting(tuned) && tuned->file->state.window_pages > tuned->want.pages / 2;
}

uint32_t stream_window_pages(const struct tuning *tuning, const struct tuned_file *tuned,
			     uint32_t stream_pages, uint32_t budget, const char **why)
{
	const struct read_file *file = tuned->file;
	uint32_t own = tuned->thrash_pages ?: tuned->base_pages;
	uint32_t share = MIN(memory_share_pages(tuning, tuned), tuned->device->largest_pages);
	uint32_t pages = MAX(tuned->want.pages, own), grown;

	*why = "no neighbour is waiting for the device any more";
	grown = (uint32_t)clamp_u64(MIN(MIN(stream_pages, useful_pages(file)),
					MIN(share, stream_memory_pages(tuning, tuned))),
				    tuned->min_pages, tuned->max_pages);
	if (needs_larger_window(tuning, tuned) && grown > pages && stream_pages &&
	    !(tuned->thrash_pages && backoff_holds(&tuned->backoff, tuning_now_ns(tuning)))) {
		*why = "its readahead is consumed and the reader still waits";
		pages = grown;
	}
	if (pages > MAX(MAX(share, own), tuned->min_pages)) {
		*why = "more streams share the device and its memory now";
		pages = MAX(MAX(share, own), tuned->min_pages);
	}
	if (pages > MAX(budget, tuned->min_pages)) {
		if (budget < tuned->want.pages)
			*why = "a neighbour waits for the device, and the latency budget allows no more";
		pages = MAX(budget, tuned->min_pages);
	}
	return pages;
}

const char *stream_window_bound(const struct tuning *tuning, const struct tuned_file *tuned,
				uint64_t pages, uint32_t budget)
{
	if (budget < pages)
		return "a neighbour waits for the device and the latency budget allows no more";
	if (tuned->max_pages < pages)
		return "the policy's readahead_max allows no more";
	if (tuned->thrash_pages && backoff_holds(&tuned->backoff, tuning_now_ns(tuning)))
		return "a larger one was evicted before it was read";
	if (stream_memory_pages(tuning, tuned) < pages)
		return tuned->file->state.memory_limit_mib ?
			       "its memory limit has no room for a larger one" :
			       "memory has no room for a larger one";
	if (useful_pages(tuned->file) < pages)
		return "the rest of the file, or each sequential run, is too short for a larger one";
	if (tuned->device->largest_pages < pages)
		return "a larger one would keep the device's other streams waiting";
	return NULL;
}
