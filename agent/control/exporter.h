/* SPDX-License-Identifier: GPL-2.0-only */
/* Serves /metrics over HTTP, from the daemon's own loop. */
#pragma once

#include "control/control.h"

struct exporter;

/*
 * Listens on HOST:PORT or [HOST]:PORT, and logs where; port 0 takes a free one. Logs any failure
 * and returns the exit status.
 */
int exporter_open(sd_event *loop, const char *address, snapshot_source_fn *source, void *context,
		  struct exporter **exporter);
void exporter_free(struct exporter *exporter);
