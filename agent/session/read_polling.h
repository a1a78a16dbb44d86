/* SPDX-License-Identifier: GPL-2.0-only */
/* Runs the read tracker's BPF queries, within a CPU budget for each tick. */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

struct read_polling {
	struct querier querier;
	struct reads *reads;
	uint64_t next_round_ns;
	uint64_t next_search_ns; /* for tuned files whose BPF record was evicted */
	uint64_t round_file_id; /* the next file in the rotation over open files */
};

/* Runs the queries that are due; with @last, all of them. Returns whether more will be due soon. */
bool read_polling_run(struct read_polling *polling, bool last);
