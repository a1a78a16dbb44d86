/* SPDX-License-Identifier: GPL-2.0-only */
/* Asks the kernel about write streams. Nothing here blocks, or holds a file. */
#pragma once

#include "probe/probe.h"
#include "write_abi.h"

#define WRITES_SOURCE "writes"

struct write_querier {
	struct probe *probe;
	int program_fd;
	int streams_fd;
	int location_fd;
};

/*
 * Initializes @querier, and tells BPF to ignore this process's own writes. There is nothing to
 * free.
 */
void write_querier_init(struct write_querier *querier, struct probe *probe);

/*
 * Makes BPF send an unwritten_event. Returns the query's cost, in steps through the file's page
 * cache.
 */
uint32_t write_querier_ask(const struct write_querier *querier, uint64_t stream_id,
			   uint64_t search_from, bool count_dirty);

/* Fills @location, with names_bytes 0 if the file has no name in memory. */
void write_querier_locate(const struct write_querier *querier, uint64_t stream_id,
			  struct write_location *location);

/* Deletes the stream's BPF record. Its next writes send a new writer_event. */
void write_querier_forget(const struct write_querier *querier, uint64_t stream_id);
