/* SPDX-License-Identifier: GPL-2.0-only */
/* The gauges that the metrics have for each device. */
#pragma once

#include "track/snapshot.h"

enum device_gauge {
	GAUGE_READ_AHEAD,
	GAUGE_CHANGES,
	GAUGE_LATENCY,
	GAUGE_IOPS,
	GAUGE_SEEK,
	GAUGE_BANDWIDTH,
	GAUGE_LOAD,
	GAUGE_LOAD_IOPS,
	GAUGE_LOAD_BYTES,
	DEVICE_GAUGES,
};

struct device_gauge_spec {
	const char *name;
	const char *help;
	/* The value is divided by 10^9 for printing, as from nanoseconds to seconds. */
	bool in_billionths;
};

extern const struct device_gauge_spec device_gauges[DEVICE_GAUGES];

/* Sets *value. Returns false for a figure that the device does not have, or has not shown yet. */
bool device_gauge_read(const struct snapshot *snapshot, const struct snapshot_device *device,
		       enum device_gauge gauge, uint64_t *value);
