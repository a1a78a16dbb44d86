/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The probes see the whole machine, so the agent needs the host's pids, cgroup paths and clock,
 * also when it is started in a container.
 */
#pragma once

#include "util/base.h"

/*
 * Moves this process, and the workers that it will start, into the host's cgroup and time
 * namespaces. Call it before reading the clock or any cgroup path; a second call does no harm.
 * Returns false where the agent cannot work, as in a pid or user namespace, and then sets *problem
 * and *remedy to static strings.
 */
bool namespaces_try_join_host(const char **problem, const char **remedy);

/* As namespaces_try_join_host(), but logs the problem and its remedy. Returns 0 or -EPERM. */
int namespaces_join_host(void);
