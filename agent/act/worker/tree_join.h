/* SPDX-License-Identifier: GPL-2.0-only */
/* Puts a tree worker in its walker's place: cgroups, priorities, root and credentials. */
#pragma once

#include "act/tree_protocol.h"
#include "act/worker/reader_view.h"

/*
 * Opens and assumes @view. Returns 0, -ESRCH if the walker has exited or is no longer what it was
 * at its miss, or another -errno. @step then completes "cannot ...".
 */
int tree_join(const struct tree_target *target, struct reader_view *view, const char **step);

/* Whether @pid has left the target's cgroups. False if that cannot be seen. */
bool tree_walker_has_moved(const struct tree_target *target, uint32_t pid);
