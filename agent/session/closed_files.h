/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Changed files whose record the kernel's table has dropped. A visit cannot tell that such a file
 * was closed, so it would keep its place in the journal for good.
 */
#pragma once

#include "probe/read_query.h"
#include "track/reads.h"

/* Sends the closing of those that no process has a descriptor of, by a walk over all of them. */
void unrecorded_close(const struct visitor *visitor, struct reads *reads);
