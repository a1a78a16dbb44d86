/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tracks the time that processes wait to read again what reclaim has evicted, the memory limit that
 * caused it, and any one-pass scan that has filled the memory under that limit.
 */
#pragma once

#include "track/reads.h"

#define REFAULT_READERS_MAX 2048
#define REFAULT_LIMITS_MAX 1024
#define REFAULT_FILES_MAX 16384

/* Set @reads and @recent_ns, and zero the rest. */
struct refaults {
	struct reads *reads;
	uint64_t recent_ns; /* whatever has been idle for longer is forgotten */
	struct table readers;
	struct table limits;
	struct table sets;
	uint64_t tidied_ns;
	uint64_t untracked; /* events that found one of the tables full */
};

/* Call it after the host and the read tracker have seen the event. */
void refaults_event(struct refaults *refaults, const struct event *event);

/* Adds a row for each process that has waited for refaults. Returns 0 or -ENOMEM. */
int refaults_snapshot(struct refaults *refaults, struct snapshot *snapshot);

/* Frees the tables, and drops their holds on cgroups. */
void refaults_release(struct refaults *refaults);
