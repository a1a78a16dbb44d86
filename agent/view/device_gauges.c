/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/device_gauges.h"

#include <string.h>

const struct device_gauge_spec device_gauges[DEVICE_GAUGES] = {
	[GAUGE_READ_AHEAD] = { "read_ahead_bytes", "The device's read_ahead_kb, in bytes." },
	[GAUGE_CHANGES] = { "changes_in_force", "Changes in force on the device and its files." },
	[GAUGE_LATENCY] = { "latency_seconds", "Latency of a read on the idle device.", true },
	[GAUGE_IOPS] = { "iops", "Small reads a second at saturation." },
	[GAUGE_SEEK] = { "seek_seconds", "Extra time for a read that has to seek.", true },
	[GAUGE_BANDWIDTH] = { "bandwidth_bytes_per_second", "Read throughput at saturation." },
	[GAUGE_LOAD] = { "load_ratio", "Share of the device's limits that its load takes.", true },
	[GAUGE_LOAD_IOPS] = { "load_iops", "Reads and writes a second that it serves now." },
	[GAUGE_LOAD_BYTES] = { "load_bytes_per_second",
			       "Bytes a second that it reads and writes now." },
};

/* FUSE and NFS have no block statistics from which to tell a load. */
static bool has_disk(const struct snapshot_device *device)
{
	return device->block || device->lower_bdi[0];
}

static uint64_t changes_on(const struct snapshot *snapshot, const struct snapshot_device *device)
{
	uint64_t count = 0;

	for (size_t i = 0; i < snapshot->actions_count; i++)
		count += snapshot->actions[i].in_force &&
			 !strcmp(snapshot->actions[i].bdi, device->bdi);
	return count;
}

bool device_gauge_read(const struct snapshot *snapshot, const struct snapshot_device *device,
		       enum device_gauge gauge, uint64_t *value)
{
	switch (gauge) {
	case GAUGE_READ_AHEAD:
		*value = device->read_ahead_kb * KIB;
		return true;
	case GAUGE_CHANGES:
		*value = changes_on(snapshot, device);
		return true;
	case GAUGE_LOAD:
		*value = device->load.busy_percent * (NS_PER_S / 100);
		return has_disk(device);
	case GAUGE_LOAD_IOPS:
		*value = device->load.iops;
		return has_disk(device);
	case GAUGE_LOAD_BYTES:
		*value = device->load.bytes_per_s;
		return has_disk(device);
	case GAUGE_SEEK:
		*value = device->model.seek_ns;
		return device->seek_known;
	case GAUGE_LATENCY:
		*value = device->model.latency_ns;
		break;
	case GAUGE_IOPS:
		*value = device->model.iops;
		break;
	default:
		*value = device->model.bandwidth_bytes_per_s;
	}
	return *value != 0;
}
