/* SPDX-License-Identifier: GPL-2.0-only */
/* What this kernel and these privileges let the probes do, found by trying. For `doctor`. */
#pragma once

#include "util/base.h"

struct probe_support {
	char name[48]; /* "privileges", "BTF", or a source: "reads", "writes", "swap", ... */
	bool works;
	char detail[256]; /* the hooks in use, or the reason why it does not work */
	char remedy[256]; /* empty if it works */
};

/* Loads and attaches each source in turn, then detaches it. Returns the number of rows. */
size_t probe_check_support(struct probe_support *rows, size_t max_rows);
