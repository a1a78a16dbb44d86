/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reconstructs the programs' accesses from recorded events. Without START_ACCESSES, the recording
 * holds only misses and marker hits. If a reader's next event then lies within its previous window,
 * the reader is assumed to have read all the pages in between.
 */
#pragma once

#include "simulate/access.h"
#include "simulate/survey.h"

struct workload;

/* Returns NULL if out of memory. */
struct workload *workload_new(const struct survey *survey, file_access_sink *sink, void *context);
void workload_free(struct workload *workload);

/* Both return 0, -ENOMEM or the sink's error. */
int workload_event(struct workload *workload, const struct event *event);
int workload_finish(struct workload *workload);
