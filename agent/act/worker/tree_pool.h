/* SPDX-License-Identifier: GPL-2.0-only */
/* The threads that carry out a walk's jobs, and the bound on what they have in flight. */
#pragma once

#include <pthread.h>

#include "act/worker/tree_io.h"
#include "act/worker/tree_walk.h"

/* Only lookups and listings block, and each block of inodes serves many lookups. */
#define POOL_THREADS_MAX 12

#define FLIGHTS_MAX 256
#define HELD_DIRS_MAX 256

/* A range that has been advised and has not arrived. */
struct tree_flight {
	int fd;
	uint32_t last_byte;
	uint64_t cost_bytes;
	uint64_t since_ns;
};

/* Starts as zeros, except for the first four members. */
struct tree_pool {
	pthread_mutex_t lock; /* covers the walk and the members below */
	pthread_cond_t work;
	struct tree_walk *walk;
	const struct tree_io *io;
	bool paused; /* no job starts, and those that are running end at their next file */
	bool listing_large;
	uint32_t threads;
	uint32_t running;
	uint64_t cost_bytes; /* of the flights, and reserved for running jobs */
	uint64_t disk_byte; /* where the latest range ended */
	size_t held_count;
	struct tree_dir *held[HELD_DIRS_MAX]; /* those with a handle, oldest first */
	size_t flight_count;
	struct tree_flight flights[FLIGHTS_MAX];
};

/* The caller holds the lock for all of these. */

/*
 * Closes the files whose reads have arrived, or all of them while it is paused. Once it is idle
 * it closes the directories too, so that it keeps no mount busy.
 */
void pool_collect(struct tree_pool *pool);

/* Wakes or starts a thread if a job can begin. Threads last until the process exits. */
void pool_dispatch(struct tree_pool *pool);

/* Whether any job is running, or any descriptor is held. */
bool pool_is_busy(const struct tree_pool *pool);
