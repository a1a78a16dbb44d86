/* SPDX-License-Identifier: GPL-2.0-only */
/* What sysfs says about a bdi, the kernel object that holds read_ahead_kb. */
#pragma once

#include "events.h"
#include "util/base.h"

/*
 * One path can have several bdis. A btrfs member has the file system's and the disk's, an overlay
 * has those of its layers, and a disk under LVM has one for each volume.
 */
#define DEVICE_BDIS_MAX 64

/* For the message when device_resolve() returns -ENODEV. */
#define DEVICE_NAMING_HINT "SMB, Ceph and 9p must be named by their folders in /sys/class/bdi"

/*
 * The bdis that govern reads of a block device or of any path on one, the file system's first.
 * A bdi's own folder in sysfs stands for just that one.
 * Returns their number; -ENOENT if the path does not exist; -ENODEV if it has none, as on tmpfs;
 * -E2BIG if it has too many. It looks the path up, so it can block on a hung file system.
 */
int device_resolve(const char *path, char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES]);

/* Fills in @facts, except the head, from sysfs. 0 or -errno; only -ENODEV means the bdi is gone. */
int device_read(const char *bdi, struct device_event *facts);

/* What a disk has read since boot, by its statistics; 0 if it has none or the bdi is no disk's. */
uint64_t device_read_bytes(const char *bdi);

/* Computes device_event.identity. Returns as device_read(). */
int device_identify(const char *bdi, uint64_t *identity);
bool device_exists(const char *bdi);

/* Whether @identity was this same bdi with an earlier medium, as on a reused loop device. */
bool device_once_had(const char *bdi, uint64_t identity);

/* Whether @bdi is a disk without a medium, such as a detached loop device. */
bool device_is_empty(const char *bdi);

/* Calls visit for every bdi. Returns 0 or -errno. */
int device_for_each(void (*visit)(const char *bdi, void *context), void *context);
