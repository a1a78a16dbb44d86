/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The kernel charges pages and I/O to the cgroups of the task that asks for them, so a worker must
 * be a member of its reader's cgroups. This module decides which cgroups those are, and moves
 * workers in and out. Each function returns 0 or -errno.
 */
#pragma once

#include <limits.h>

#include "util/base.h"

/* Moves the calling process into the cgroups that limit the memory and I/O of @thread. */
int cgroup_join(uint32_t thread);

/*
 * Moves @worker back into the caller's cgroups. The worker may be asleep or frozen, but must not
 * have been reaped yet.
 */
int cgroup_move_back(pid_t worker);

/* A cgroup's folder. Its first root_length bytes are the hierarchy's mount point. */
struct cgroup_folder {
	char path[PATH_MAX];
	size_t root_length;
};

/*
 * Finds the lowest cgroup whose pids.current would count both @thread and a child of the caller
 * that has called cgroup_join(@thread). -ENOMEDIUM if no such hierarchy is mounted.
 */
int cgroup_shared_for_pids(uint32_t thread, struct cgroup_folder *folder);
