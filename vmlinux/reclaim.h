/* SPDX-License-Identifier: GPL-2.0-only */
/* What the program about reclaim reads besides vmlinux.h and io.h. */
#pragma once

#include "io.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct kernfs_node___reclaim {
	const char *name;
};

struct cgroup_root___reclaim {
	int hierarchy_id;
};

struct cgroup___reclaim {
	struct kernfs_node___reclaim *kn;
	struct cgroup_root___reclaim *root;
};

struct cgroup_subsys_state___reclaim {
	struct cgroup___reclaim *cgroup;
	struct cgroup_subsys_state___reclaim *parent;
};

struct reclaim_state {
};

struct scan_control {
	struct mem_cgroup *target_mem_cgroup;
	unsigned int proactive : 1;
	struct reclaim_state reclaim_state;
};

#pragma clang attribute pop
