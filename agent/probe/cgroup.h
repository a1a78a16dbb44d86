/* SPDX-License-Identifier: GPL-2.0-only */
/* Control groups: where they are mounted, and v2 paths to and from identifiers. */
#pragma once

#include "util/base.h"

/*
 * Finds a path to the root of @controller's v1 hierarchy, or of the v2 hierarchy if @controller is
 * NULL. In a container the path may lead through /proc to the host's mount, and following it then
 * needs CAP_SYS_PTRACE. Returns 0, -ENOMEDIUM if the hierarchy is not mounted, or -EXDEV if only a
 * subtree is visible.
 */
int cgroup_mount_point(const char *controller, char out[PATH_MAX]);

/* Finds the ID of a v2 cgroup. @path may begin with the mount point. Returns 0 or -errno. */
int cgroup_id_of(const char *path, uint64_t *id);

/* Returns a descriptor of the v2 hierarchy's root, or -errno. */
int cgroup_open_root(void);
/* Finds the path of cgroup @id below @root_fd, from cgroup_open_root(). Returns 0 or -errno. */
int cgroup_path_of(int root_fd, uint64_t id, char out[PATH_MAX]);

/* The tightest memory limit on the process, in either hierarchy; UINT64_MAX if none is known. */
uint64_t cgroup_memory_limit(uint32_t pid);

/*
 * Finds a process's cgroup path in @controller's v1 hierarchy, or in the v2 hierarchy if
 * @controller is NULL. The path is as the host sees it only after namespaces_join_host(). Returns
 * 0, -ENOMEDIUM if there is no such hierarchy, or another -errno.
 */
int cgroup_of_process(uint32_t pid, const char *controller, char out[PATH_MAX]);
