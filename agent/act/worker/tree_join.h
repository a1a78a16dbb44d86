/* SPDX-License-Identifier: GPL-2.0-only */
/* Gives a tree worker its walker's cgroups, priorities, root and credentials. */
#pragma once

#include "act/tree_protocol.h"
#include "act/worker/reader_view.h"

/*
 * Opens @view and switches to its credentials. Returns 0, -ESRCH if the walker has exited or
 * changed its user, group or cgroups, or another -errno. On failure, @step completes the message
 * "cannot ...".
 */
int tree_join(const struct tree_target *target, struct reader_view *view, const char **step);

/* Whether @pid has left the target's cgroups. False if that cannot be seen. */
bool tree_walker_has_moved(const struct tree_target *target, uint32_t pid);
