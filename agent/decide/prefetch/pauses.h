/* SPDX-License-Identifier: GPL-2.0-only */
/* A backoff for each process and file for which prefetching has lately failed or gone unused. */
#pragma once

#include "track/reads.h"

/*
 * The first delay for each of three causes: prefetched pages went unused, prefetch failed, or this
 * is a dry run.
 */
#define PAUSE_UNUSED (2 * NS_PER_S)
#define PAUSE_FAILED (4 * NS_PER_S)
#define PAUSE_DRY_RUN (256 * NS_PER_S)

/* Counts a failure, unless a pause is already in force. */
void pauses_begin(struct table *pauses, const struct read_file *file, uint64_t now_ns,
		  uint64_t first_ns);
/* Halves the count of failures, after a success. */
void pauses_forgive(struct table *pauses, const struct read_file *file);
bool pauses_hold(const struct table *pauses, const struct read_file *file, uint64_t now_ns);
