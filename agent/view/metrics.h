/* SPDX-License-Identifier: GPL-2.0-only */
/* Snapshots in Prometheus's text format. See docs/metrics.md. */
#pragma once

#include "track/snapshot.h"

/* This many devices and cgroups get series of their own; the rest are summed as "other". */
#define METRICS_DEVICES_MAX 64
#define METRICS_CGROUPS_MAX 128

/* What must be remembered between scrapes. */
struct metrics;

struct metrics *metrics_new(void);
void metrics_free(struct metrics *metrics);

/* Returns the /metrics page, for the caller to free. NULL without memory. */
char *metrics_render(struct metrics *metrics, const struct snapshot *snapshot);
