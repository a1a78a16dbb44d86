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

void write_querier_init(struct write_querier *querier, struct probe *probe);

/* The answer is an unwritten_event in the ring. Returns the steps that it took. */
uint32_t write_querier_ask(const struct write_querier *querier, uint64_t stream_id,
			   uint64_t search_from, bool count_dirty);

/* Leaves names_bytes 0 if the file has no name in memory. */
void write_querier_locate(const struct write_querier *querier, uint64_t stream_id,
			  struct write_location *location);

/* If it writes again, it is announced anew. */
void write_querier_forget(const struct write_querier *querier, uint64_t stream_id);
