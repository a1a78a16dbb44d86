/* SPDX-License-Identifier: GPL-2.0-only */
/* Keeps prefetching away from a process and file for which it has lately come to nothing. */
#pragma once

#include "track/reads.h"

/* How many times a pause doubles the next. */
enum pause_severity {
	PAUSE_UNUSED = 1,
	PAUSE_FAILED = 2,
	PAUSE_LONGEST = 8,
};

void pauses_begin(struct table *pauses, const struct read_file *file, uint64_t now_ns,
		  enum pause_severity severity);
void pauses_forgive(struct table *pauses, const struct read_file *file);
bool pauses_hold(const struct table *pauses, const struct read_file *file, uint64_t now_ns);
