/* SPDX-License-Identifier: GPL-2.0-only */
/* How hard a tree worker may drive a device. */
#pragma once

#include "decide/context.h"
#include "decide/trees/actor.h"

/*
 * Returns every limit but unused_bytes, which is left 0. @seek_ns is the seek time that the
 * walker's own waits have shown, or 0.
 */
struct tree_limits tree_device_limits(struct decide_context *decide,
				      const struct host_device *device, uint64_t seek_ns,
				      uint64_t budget_ns);
