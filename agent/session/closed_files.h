/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Changed files whose record the kernel's table has dropped. A query cannot tell that such a file
 * was closed, so it would keep its place in the journal for good.
 */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

/* Sends the closing of those that no process has a descriptor of, by a walk over all of them. */
void closed_files_report(const struct querier *querier, struct reads *reads);
