/* SPDX-License-Identifier: GPL-2.0-only */
/* --device, --pid and --cgroup, in the terms that the BPF programs filter by. */
#pragma once

#include "probe_abi.h"
#include "util/base.h"

struct scope {
	struct bdi_key bdis[SCOPE_MAX];
	uint64_t pids[SCOPE_MAX];
	uint64_t cgroup_ids[SCOPE_MAX];
	size_t bdis_count;
	size_t pids_count;
	size_t cgroups_count;
};

/* Each adds one argument to @scope. Returns 0, or -errno after logging what is wrong. */
int scope_add_device(struct scope *scope, const char *path);
int scope_add_pid(struct scope *scope, const char *text);
int scope_add_cgroup(struct scope *scope, const char *path);
