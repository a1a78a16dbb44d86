/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Detects that a tuned file has been closed after BPF's LRU map evicted its record. A query cannot
 * see such a close, so without this check the file would stay in the journal forever.
 */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

/*
 * Lists every descriptor on the machine, and sends FILE_CLOSED for each tuned file that has neither
 * a BPF record nor a descriptor.
 */
void closed_files_report(const struct querier *querier, struct reads *reads);
