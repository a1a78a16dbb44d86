/* SPDX-License-Identifier: GPL-2.0-only */
/* Puts the read tracker's questions to the kernel, within a budget for each tick. */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

struct read_polling {
	struct querier querier;
	struct reads *reads;
	uint64_t next_round_ns;
	uint64_t next_search_ns; /* for changed files that have lost their record */
	uint64_t round_file_id; /* where the slow round of open files has got to */
};

/* With last set there is no budget. Returns whether there will be more to ask soon. */
bool read_polling_run(struct read_polling *polling, bool last);
