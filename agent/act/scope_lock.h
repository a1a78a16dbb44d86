/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Keeps two agents with different state directories from acting on the same device. Each would take
 * the other's values for the originals, and restore them at exit.
 */
#pragma once

#include <sys/types.h>

#include "probe/scope.h"

/*
 * Locks the devices of @scope. If it names none, locks its processes and cgroups, and if it is
 * empty, the whole machine. Returns a descriptor that holds the lock until it is closed. Returns
 * -EAGAIN and sets *holder if another agent holds a part of it, or another -errno if the lock is
 * not available here, as without cgroup v2.
 */
int scope_lock_take(const struct scope *scope, pid_t *holder);
