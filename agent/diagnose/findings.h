/* SPDX-License-Identifier: GPL-2.0-only */
/* The diagnosis: what in a snapshot costs time, the evidence for it, and the remedy. */
#pragma once

#include "track/snapshot.h"

#define FINDING_TEXT_BYTES 1536

enum finding_kind {
	FINDING_UNKNOWN, /* a kind that only a newer daemon knows */
	FINDING_RANDOM_WASTE,
	FINDING_HUGE_READAHEAD,
	FINDING_WRONG_LAYER,
	FINDING_SMALL_WINDOW,
	FINDING_HARMFUL_HINT,
	FINDING_THRASHING,
	FINDING_DIRTY_BURST,
	FINDING_MIXED_DEVICE,
	FINDING_REVERSE,
	FINDING_STRIDED,
	FINDING_MANY_SMALL_FILES,
	FINDING_SCATTERED,
	FINDING_SLOW_START,
	FINDING_MEMORY_LIMIT,
	FINDING_CACHE_EVICTION,
};

/* Returns the name that JSON uses for a kind, or NULL if @kind is out of range. */
const char *finding_kind_name(unsigned int kind);

/*
 * Recomputes the snapshot's findings, and the cause of each of its processes, from the rest of the
 * snapshot. Returns 0 or -ENOMEM.
 */
int findings_add(struct snapshot *snapshot);

/*
 * For `doctor`: adds the findings that follow from the device's read_ahead_kb, with no workload
 * observed. Returns 0 or -ENOMEM.
 */
int findings_add_setting(struct snapshot *snapshot, const struct snapshot_device *device, bool nfs);

/*
 * Returns the finding that covers @file, or NULL. A finding covers a group of files and names only
 * the worst, which may be another file of the same program.
 */
const struct snapshot_finding *findings_about(const struct snapshot *snapshot,
					      const struct snapshot_file *file);

/* Returns a static sentence that says why a file has no finding. */
const char *findings_all_clear(const struct snapshot *snapshot, const struct snapshot_file *file);

/*
 * Writes a few sentences on the waiting that no finding explains: that there is little of it, or
 * why nothing can help. @text is left empty if the findings say all there is to say.
 */
void findings_conclude(const struct snapshot *snapshot, char text[FINDING_TEXT_BYTES]);

/* The window or read_ahead_kb, in bytes, that a finding advises; 0 if no value would help. */
uint64_t findings_advised_bytes(const struct snapshot *snapshot,
				const struct snapshot_finding *finding);

/* The one read_ahead_kb that all of a device's findings advise. */
struct device_advice {
	uint64_t bytes; /* 0 if they advise none */
	bool conflict; /* files need a change, but no single value suits all work on the device */
	const struct snapshot_file *victim; /* a file that the change would slow down, or NULL */
};

struct device_advice findings_device_advice(const struct snapshot *snapshot, const char *bdi);

bool finding_is(const struct snapshot_finding *finding, enum finding_kind kind);

/* Look up a finding's file_id or bdi in the snapshot. Return NULL if it is not there. */
const struct snapshot_file *findings_file(const struct snapshot *snapshot, uint64_t id);
const struct snapshot_device *findings_device(const struct snapshot *snapshot, const char *bdi);

/* Returns the disk's name, such as "sda", or the bdi's name if the device has no disk. */
const char *finding_device_name(const struct snapshot *snapshot, const char *bdi);

/* Returns the writer that had the most dirty data on a device, or NULL. */
const struct snapshot_writer *findings_writer(const struct snapshot *snapshot, const char *bdi);

/* Whether a device's name is safe to use unquoted in a shell command or a udev rule. */
bool findings_name_is_plain(const char *name);
