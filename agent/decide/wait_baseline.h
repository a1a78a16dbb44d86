/* SPDX-License-Identifier: GPL-2.0-only */
/* What reading a file costs its reader without the agent, for the estimate in decide/savings.h. */
#pragma once

#include "track/reads.h"

/* What a file's reader waited for, and got, while the agent left the file alone. */
struct wait_baseline {
	double wait_ns;
	double elapsed_ns;
	double fetched_pages; /* not counting pages that were evicted and read again */
	double demanded_pages;
	double windows;
	uint32_t short_intervals; /* how many short measurements it was chosen from */
};

/* The wait for a page differs between these kinds, so a baseline holds for only one of them. */
enum reader_kind {
	READER_STREAM,
	READER_MISSES, /* the kernel reads only what is asked for */
	READER_READ_AROUND,
	READER_KINDS,
};

/* What has happened to a file between two moments. */
struct file_interval {
	double elapsed_ns;
	double wait_ns;
	double fetched_pages;
	double used_pages;
	double thrashed_pages;
	double demanded_pages;
	double prefetch_used_pages;
	double misses;
	double windows;
};

enum reader_kind reader_kind_of(const struct read_file *file);

/* The baseline that the device model predicts for @file with a limit of @base_pages. */
struct wait_baseline baseline_from_model(const struct host *host, const struct read_file *file,
					 uint32_t base_pages, enum reader_kind kind);

/* Updates @baseline, which starts as zeros, from an interval in which the file was left alone. */
void baseline_learn(struct wait_baseline *baseline, const struct file_interval *interval);

/*
 * How long a stream with this baseline would have waited for the pages that it used in @interval.
 */
double baseline_stream_wait_ns(const struct wait_baseline *baseline,
			       const struct file_interval *interval);
