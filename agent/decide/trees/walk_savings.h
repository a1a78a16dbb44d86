/* SPDX-License-Identifier: GPL-2.0-only */
/* Estimates the waiting time that one tree worker has spared its walker. */
#pragma once

#include "decide/context.h"
#include "decide/trees/actor.h"

struct walk_savings {
	double miss_ns; /* the walker's usual wait for a miss, before the worker started */
	bool seeks; /* those waits were as long as seeks */
	/* What has been credited so far. */
	double lookups;
	double files;
	double bytes;
};

/* Adds to the savings of @cgroup what the worker has spared the walker since its last report. */
void walk_savings_update(struct walk_savings *walk, struct decide_context *decide,
			 struct host_cgroup *cgroup, const char *bdi,
			 const struct tree_report *report);
