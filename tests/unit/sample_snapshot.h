/* SPDX-License-Identifier: GPL-2.0-only */
/* Snapshots for the tests of findings and views: a device, and files that are read healthily. */
#pragma once

#include <string.h>

#include "seeded.h"
#include "track/snapshot.h"

static inline struct snapshot *sample_snapshot(uint32_t read_ahead_kb)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));

	assert_non_null(snapshot);
	snapshot->elapsed_ns = 10 * NS_PER_S;
	*snapshot_append(snapshot, devices) =
		(struct snapshot_device){ .bdi = "8:0",
					  .disk = "sda",
					  .read_ahead_kb = read_ahead_kb,
					  .max_sectors_kb = 1280,
					  .block = true };
	return snapshot;
}

/* 1 GiB in windows of the device's size, all used, with no wait. Valid until the next is added. */
static inline struct snapshot_file *sample_file(struct snapshot *snapshot, const char *path,
						enum pattern pattern)
{
	struct snapshot_file *file = snapshot_append(snapshot, files);
	uint64_t window_bytes = snapshot->devices[0].read_ahead_kb * KIB;

	*file = (struct snapshot_file){
		.id = snapshot->files_count,
		.path = strdup(path),
		.cgroup = strdup("/db"),
		.comm = "reader",
		.bdi = "8:0",
		.pid = 42,
		.pattern = pattern,
		.streams = 1,
		.window_bytes = window_bytes,
		.max_window_bytes = window_bytes,
		.request_bytes = 4 * KIB,
		.active_ns = snapshot->elapsed_ns,
		.reads = { .fetched_bytes = GIB, .used_bytes = GIB, .windows = GIB / window_bytes },
	};
	return file;
}

static inline struct snapshot_file *sample_waiting(struct snapshot_file *file)
{
	file->reads.waits = file->reads.windows;
	return file;
}

static inline struct snapshot_file *sample_wasting(struct snapshot_file *file)
{
	file->reads.used_bytes = file->reads.fetched_bytes / 32;
	file->reads.wasted_bytes = file->reads.fetched_bytes - file->reads.used_bytes;
	return sample_waiting(file);
}

#define assert_holds(text, part)                                        \
	do {                                                            \
		if (!strstr((text), (part)))                            \
			fail_msg("'%s' is not in: %s", (part), (text)); \
	} while (0)
