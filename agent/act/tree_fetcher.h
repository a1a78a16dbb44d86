/* SPDX-License-Identifier: GPL-2.0-only */
/* Carries out prefetch across files: one worker for each walk, in its walker's cgroups. */
#pragma once

#include "act/tree_protocol.h"
#include "act/worker/worker.h"
#include "decide/trees/trees.h"

struct tree_fetcher {
	struct tree_actor actor;
	struct trees *trees;
	struct workers *workers;
};

void tree_fetcher_init(struct tree_fetcher *fetcher, struct trees *trees, struct workers *workers);
