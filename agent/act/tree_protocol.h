/* SPDX-License-Identifier: GPL-2.0-only */
/* The messages to a tree worker. It answers with struct tree_report. */
#pragma once

#include "decide/trees/actor.h"

#define TREE_CGROUPS_BYTES 8192

/* The first message. */
struct tree_target {
	struct walker_identity walker;
	uint32_t pid; /* the eldest living process of the lineage, whose place the worker takes */
	uint32_t thread; /* a living one of that process */
	char cgroups[TREE_CGROUPS_BYTES]; /* that thread's, when the agent checked their limits */
};

enum tree_message_type {
	TREE_LIMITS,
	TREE_MISS,
};

/* Each later one. A miss is cut after its path. */
struct tree_message {
	uint32_t type;
	union {
		struct tree_limits limits;
		struct tree_miss miss;
	};
};

extern const struct worker_role tree_role;
