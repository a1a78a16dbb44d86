/* SPDX-License-Identifier: GPL-2.0-only */
/* What sysfs says about a bdi, the kernel object that holds read_ahead_kb. */
#pragma once

#include "events.h"
#include "util/base.h"

/*
 * One path can have several bdis. A btrfs member has the file system's bdi and the disk's bdi, an
 * overlay has the bdis of its layers, and a disk under LVM has one for each volume.
 */
#define DEVICE_BDIS_MAX 64

/* For the message when device_resolve() returns -ENODEV. */
#define DEVICE_NAMING_HINT "SMB, Ceph and 9p must be named by their folders in /sys/class/bdi"

/*
 * Finds the bdis that govern reads of @path, which is a block device or any path on one. The file
 * system's bdi comes first. A bdi's own folder in sysfs selects only that bdi. Returns the number
 * of bdis; -ENOENT if the path does not exist; -ENODEV if it has no bdi, as on tmpfs; or -E2BIG if
 * it has too many. This looks the path up, so it can block on a hung file system.
 */
int device_resolve(const char *path, char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES]);

/*
 * Fills in @facts, except its head, from sysfs. Returns 0 or -errno. Only -ENODEV means that the
 * bdi is gone.
 */
int device_read(const char *bdi, struct device_event *facts);

/*
 * Returns the bytes that a disk has read since boot, or 0 if it has no statistics or @bdi is not a
 * disk.
 */
uint64_t device_read_bytes(const char *bdi);

/* The reads and writes that a disk has completed since boot. */
struct disk_counts {
	uint64_t requests;
	uint64_t bytes;
};

/* Reads the block layer's counts. Returns 0, or -errno if @bdi is not a disk. */
int device_count(const char *bdi, struct disk_counts *counts);

/* Computes device_event.identity. Returns as device_read(). */
int device_identify(const char *bdi, uint64_t *identity);
bool device_exists(const char *bdi);

/* Whether @bdi had @identity when it held an earlier medium, as on a reused loop device. */
bool device_once_had(const char *bdi, uint64_t identity);

/* Whether @bdi is a disk without a medium, such as a detached loop device. */
bool device_is_empty(const char *bdi);

/* Calls visit for every bdi. Returns 0 or -errno. */
int device_for_each(void (*visit)(const char *bdi, void *context), void *context);
