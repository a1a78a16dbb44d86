/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Turns recorded events back into the programs' accesses. Without START_ACCESSES only misses and
 * markers were seen, and a reader that turns up again within its window is taken to have read all
 * that lies between.
 */
#pragma once

#include "simulate/access.h"
#include "simulate/survey.h"

struct workload;

/* NULL without memory. */
struct workload *workload_new(const struct survey *survey, file_access_sink *sink, void *context);
void workload_free(struct workload *workload);

/* Both return 0, -ENOMEM or the sink's error. */
int workload_event(struct workload *workload, const struct event *event);
int workload_finish(struct workload *workload);
