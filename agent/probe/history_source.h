/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The BPF source that sends the events of history_events.h, and the agent's queries to that source.
 * None of the queries blocks.
 */
#pragma once

#include "history_events.h"
#include "probe/probe.h"

/* For probe_enable(). */
#define HISTORY_SOURCE "history"

struct run_querier {
	int scan_fd;
	int results_fd;
	int runs_fd;
	int files_fd;
};

void run_querier_init(struct run_querier *querier, const struct probe *probe);

/* Scans part of a file into @scan. Returns false if the inode, or BPF's record of it, is gone. */
bool run_querier_scan(const struct run_querier *querier, const struct page_scan_request *request,
		      struct page_scan *scan);

/* Deletes BPF's record of the run, so that further misses announce the run and its files again. */
void run_querier_forget(const struct run_querier *querier, uint64_t run_id);

/* Deletes a file's record, so that the next miss announces the file again. */
void run_querier_forget_file(const struct run_querier *querier, uint64_t record);
