/* SPDX-License-Identifier: GPL-2.0-only */
/* The messages to a tree worker. It answers with struct tree_report. */
#pragma once

#include "decide/trees/actor.h"

#define TREE_CGROUPS_BYTES 8192

/* The first message. */
struct tree_target {
	struct walker_identity walker;
	/*
	 * The oldest ancestor in walker.lineage that is still alive, or the walker itself. The
	 * worker copies this process's cgroups, root and credentials.
	 */
	uint32_t pid;
	uint32_t thread; /* a thread of that process that has not exited */
	int filter_fd; /* the agent's descriptor of a file that holds a struct path_filter */
	char cgroups[TREE_CGROUPS_BYTES]; /* that thread's, when the agent checked their limits */
};

enum tree_message_type {
	TREE_LIMITS,
	TREE_MISS,
};

/* Every message after the first. A miss is sent only up to the end of its path string. */
struct tree_message {
	uint32_t type;
	union {
		struct tree_limits limits;
		struct tree_miss miss;
	};
};

extern const struct worker_role tree_role;
