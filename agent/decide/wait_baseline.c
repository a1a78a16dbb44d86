/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/wait_baseline.h"

#include "model/cold_reads.h"

/*
 * An interval with fewer windows than this is short, and baseline_learn() keeps the cheapest of the
 * first few short ones. The cheapest of many more would be well below their mean.
 */
#define SHORT_INTERVAL_WINDOWS 8
#define SHORT_INTERVALS_MAX 3

enum reader_kind reader_kind_of(const struct read_file *file)
{
	if (file->state.flags & FILE_HINT_RANDOM)
		return READER_MISSES;
	if (pattern_is_forward(file->access.votes.pattern))
		return READER_STREAM;
	return file->state.flags & WINDOW_MAPPED ? READER_READ_AROUND : READER_MISSES;
}

struct wait_baseline baseline_from_model(const struct host *host, const struct read_file *file,
					 uint32_t base_pages, enum reader_kind kind)
{
	const struct device_costs costs = cold_costs(&host_learner(host, file->device)->model);
	uint64_t request_pages = MAX(file->state.request_pages, 1);
	uint64_t pages = kind == READER_MISSES ?
				 request_pages :
				 clamp_u64(base_pages, 1, MAX(file->state.size_pages, 1));
	double wait_ns = kind == READER_STREAM ?
				 cold_stream_window_ns(&costs, host_bytes(host, pages)) :
				 cold_miss_ns(&costs, host_bytes(host, pages));

	return (struct wait_baseline){ .wait_ns = wait_ns,
				       .elapsed_ns = wait_ns,
				       .fetched_pages = (double)pages,
				       .demanded_pages = (double)request_pages };
}

/*
 * A baseline of a few waits is later multiplied by thousands, and one slow wait would spoil it. So
 * of two short intervals only the cheaper is kept. Otherwise older intervals count half as much as
 * the newest, so that the baseline follows the reader.
 */
void baseline_learn(struct wait_baseline *baseline, const struct file_interval *interval)
{
	const struct wait_baseline newest = {
		.wait_ns = interval->wait_ns,
		.elapsed_ns = MAX(interval->elapsed_ns, interval->wait_ns),
		.fetched_pages = MAX(interval->fetched_pages - interval->thrashed_pages, 1),
		.demanded_pages = interval->demanded_pages,
		.windows = MAX(interval->windows, 1),
	};

	if (baseline->windows < SHORT_INTERVAL_WINDOWS && newest.windows < SHORT_INTERVAL_WINDOWS &&
	    ++baseline->short_intervals <= SHORT_INTERVALS_MAX) {
		uint32_t intervals = baseline->short_intervals;

		if (!baseline->windows ||
		    newest.wait_ns / newest.windows < baseline->wait_ns / baseline->windows)
			*baseline = newest;
		baseline->short_intervals = intervals;
		return;
	}
	baseline->wait_ns = baseline->wait_ns / 2 + newest.wait_ns;
	baseline->elapsed_ns = baseline->elapsed_ns / 2 + newest.elapsed_ns;
	baseline->fetched_pages = baseline->fetched_pages / 2 + newest.fetched_pages;
	baseline->demanded_pages = baseline->demanded_pages / 2 + newest.demanded_pages;
	baseline->windows = baseline->windows / 2 + newest.windows;
}

/*
 * A stream's wait overlaps with the reader's own work. If the reader has become slower since the
 * baseline was taken, as a paced one does, then it would have waited less than it did then.
 */
double baseline_stream_wait_ns(const struct wait_baseline *baseline,
			       const struct file_interval *interval)
{
	double share = interval->used_pages / baseline->fetched_pages;
	double work_ns = MAX(interval->elapsed_ns - interval->wait_ns, 0);

	return MIN(share * baseline->wait_ns, MAX(share * baseline->elapsed_ns - work_ns, 0));
}
