/* SPDX-License-Identifier: GPL-2.0-only */
/* What rules out every kind of prefetch within a file, whatever the policy says. */
#pragma once

#include "decide/context.h"

/* Returns a static string that says why nothing may be prefetched from @file now, or NULL. */
const char *prefetch_obstacle(const struct decide_context *decide, const struct read_file *file);
