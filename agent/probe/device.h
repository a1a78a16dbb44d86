/* SPDX-License-Identifier: GPL-2.0-only */
/* What sysfs says about a bdi, the kernel object that holds read_ahead_kb. */
#pragma once

#include "events.h"
#include "util/base.h"

/*
 * A btrfs member has two: the file system's and the disk's. An overlay has its layers', and a disk
 * under LVM one for each volume.
 */
#define DEVICE_BDIS_MAX 64

/* Goes after a message about -ENODEV below. */
#define DEVICE_NAMING_HINT "SMB, Ceph and 9p must be named by their folders in /sys/class/bdi"

/*
 * The bdis that govern reads of a block device or of any path on one, the file system's first.
 * A bdi's own folder in sysfs stands for just that one.
 * Returns their number; -ENOENT if the path does not exist; -ENODEV if it has none, as on tmpfs;
 * -E2BIG if it has too many. It looks the path up, so it can block on a hung file system.
 */
int device_resolve(const char *path, char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES]);

/* Fills everything but the head, from sysfs alone. Only -ENODEV means that the bdi is gone. */
int device_read(const char *bdi, struct device_event *facts);

/* What a disk has read since boot, by its statistics; 0 if it has none or the bdi is no disk's. */
uint64_t device_read_bytes(const char *bdi);

/* As device_event.identity, with the errors of device_read(). */
int device_identify(const char *bdi, uint64_t *identity);
bool device_exists(const char *bdi);

/* Whether that was this very bdi, with an earlier medium. */
bool device_once_had(const char *bdi, uint64_t identity);

/* Whether it is a disk without a medium, such as a detached loop device. */
bool device_is_empty(const char *bdi);

/* Calls visit for every bdi. Returns 0 or -errno. */
int device_for_each(void (*visit)(const char *bdi, void *context), void *context);
