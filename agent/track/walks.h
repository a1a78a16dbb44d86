/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Recognises walks: a program reading many files briefly, or only their metadata, as grep -r and du
 * do. Each process has a walk for each device. Until that walk is large enough to be shown, its
 * reads also count in a walk that all processes of the program share. The shared walk reveals jobs
 * such as `find -exec`.
 */
#pragma once

#include "track/reads.h"

#define WALKS_MAX 1024
/* A walk is shown once it has this many files, or this many lookups. */
#define WALK_MIN_STEPS 16
#define WALK_LOOKUP_SLOTS 256

/* A process's latest lookup. Waits for metadata name no device, so they are matched with it. */
struct latest_lookup {
	uint32_t pid;
	uint64_t time_ns;
	struct walk_keys keys;
};

struct walks {
	struct reads *reads;
	uint64_t recent_ns; /* a walk that has been idle for longer starts its counts anew */
	struct table walks;
	struct latest_lookup lookups[WALK_LOOKUP_SLOTS]; /* by pid, modulo their number */
	uint64_t forgotten_walks;
};

/* Call it after the host, the read tracker and the tracker of waits have seen the event. */
void walks_event(struct walks *walks, const struct event *event);

/*
 * Adds at most request->max_files walks, and sets walk_id in the snapshot's files, which must have
 * been added. Returns 0 or -ENOMEM.
 */
int walks_snapshot(struct walks *walks, const struct snapshot_request *request,
		   struct snapshot *snapshot);

/* Frees the walks, and drops their holds on cgroups. */
void walks_release(struct walks *walks);
