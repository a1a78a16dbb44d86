/* SPDX-License-Identifier: GPL-2.0-only */
/* Lists the cgroups of the v2 hierarchy. */
#pragma once

#include "util/base.h"

/* @path starts at the hierarchy's root, and is valid only during the call. */
typedef void cgroup_visit_fn(const char *path, void *context);

/*
 * Calls @visit for each cgroup below the root. Returns 0, -ENOMEDIUM if cgroup v2 is not mounted,
 * -E2BIG after @max_cgroups calls if there are more, or another -errno.
 */
int cgroup_walk(size_t max_cgroups, cgroup_visit_fn *visit, void *context);
