/* SPDX-License-Identifier: GPL-2.0-only */
/* Telling from a series of misses that somebody is going through a directory or a tree. */
#pragma once

#include "decide/trees/actor.h"

#define EVIDENCE_MISSES 32

/* Starts as zeros. */
struct walk_evidence {
	struct tree_miss *misses[EVIDENCE_MISSES]; /* a ring; each is cut after its path */
	uint64_t count; /* of all that were added */
	uint64_t waited_ns;
	uint32_t related; /* first misses of a file, near one of the few before it */
};

/* Adds a copy of @miss. Starts over after a pause. */
void evidence_add(struct walk_evidence *evidence, const struct tree_miss *miss);

/*
 * Whether the misses show a walk that is worth a worker. The required evidence doubles for each of
 * @doubts, the number of useless workers in a row.
 */
bool evidence_shows_walk(const struct walk_evidence *evidence, uint32_t doubts);

/* Whether the walker has so many threads waiting for metadata that a worker's would add little. */
bool evidence_shows_parallel_lookups(const struct walk_evidence *evidence);

/*
 * Returns the median wait for a miss. A mean would mislead, since one miss can stand for many
 * reads, as in a large directory.
 */
uint64_t evidence_usual_wait_ns(const struct walk_evidence *evidence);

/* The time of a seek, if the waits are those for a seeking disk; else 0. */
uint64_t evidence_seek_ns(const struct walk_evidence *evidence);

/*
 * Returns the miss @age places before the latest, or NULL. It is allocated only up to the end of
 * its path string, so do not copy the whole struct.
 */
const struct tree_miss *evidence_miss(const struct walk_evidence *evidence, size_t age);

/* Writes the deepest directory that holds the latest miss and those related to it. */
void evidence_directory(const struct walk_evidence *evidence, char out[TREE_PATH_BYTES]);

/* Frees the misses, and leaves zeros. */
void evidence_clear(struct walk_evidence *evidence);
