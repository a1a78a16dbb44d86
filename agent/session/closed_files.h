/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Detects the close of a tuned file whose record BPF's LRU map has evicted. A query cannot see that
 * close, so the file would stay in the journal forever.
 */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

/* Walks every descriptor on the machine, and sends FILE_CLOSED for each such file that has none. */
void closed_files_report(const struct querier *querier, struct reads *reads);
