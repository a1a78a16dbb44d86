/* SPDX-License-Identifier: GPL-2.0-only */
/* Serves /metrics, /healthz and /readyz over HTTP, from the daemon's own loop. */
#pragma once

#include "control/control.h"

struct exporter;

struct exporter_source {
	snapshot_source_fn *snapshot;
	/* For /healthz. Returns NULL, or a static sentence on why the agent should be restarted. */
	const char *(*why_not_live)(void *context);
	/* For /readyz. Returns NULL, or a static sentence on why the agent cannot act. */
	const char *(*why_not_ready)(void *context);
	void *context;
};

/*
 * Listens on HOST:PORT or [HOST]:PORT, and logs where; port 0 takes a free one. Logs any failure
 * and returns the exit status.
 */
int exporter_open(sd_event *loop, const char *address, const struct exporter_source *source,
		  struct exporter **exporter);

/*
 * As exporter_open(), for an agent that waits for another to end. The health probes succeed, and
 * the only metric is pagepilot_standby. The other agent may hold the port, so if the port is in
 * use, this function succeeds without setting *exporter.
 */
int exporter_open_standby(sd_event *loop, const char *address, struct exporter **exporter);

void exporter_free(struct exporter *exporter);
