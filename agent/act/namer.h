/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Has a worker look up the names of the pods and containers whose cgroups the agent meets, and
 * notices when those cgroups are removed. What it learns becomes container_events.
 */
#pragma once

#include "act/name_protocol.h"
#include "util/table.h"

/* The most unanswered questions at one time. The worker's socket has room for them all. */
#define NAMER_QUESTIONS_MAX 32

struct namer {
	/* The caller sets these two, and zeroes the rest. @emit must fill in the event's head. */
	void (*emit)(struct container_event *event, void *context);
	void *context;

	char host_root[PATH_MAX];
	int cgroup_root_fd;
	struct workers workers;
	struct worker *worker;
	struct table cgroups;
	uint64_t questions[NAMER_QUESTIONS_MAX]; /* unanswered, as cgroup IDs, oldest first */
	size_t questions_count;
	uint64_t progress_ns; /* when the worker last answered, or was given work while idle */
	uint64_t next_due_ns; /* no lookup is due before this time */
	uint64_t next_wait_ns;
	uint64_t next_check_ns;
	uint64_t
		check_from; /* the ID of the cgroup with which the next check for removals begins */
	uint64_t dropped_cgroups;
	bool warned;
};

/* Logs any failure and returns -errno. Call namer_stop() afterwards even then. */
int namer_start(struct namer *namer, sd_event *loop, const char *host_root);
void namer_stop(struct namer *namer);

/*
 * Begins to look up a cgroup if @path is that of a pod or a container. It may wait a few
 * milliseconds for the answer, so that the cgroup's first reads already have their names.
 */
void namer_add(struct namer *namer, uint64_t cgroup_id, const char *path);

/*
 * Repeats the lookups that are due, and checks for removed cgroups. With @last, it asks once more
 * for every missing name and waits briefly. Returns whether it should be called again soon.
 */
bool namer_poll(struct namer *namer, bool last);
