/* SPDX-License-Identifier: GPL-2.0-only */
/* A name for a device that outlasts a reboot, unlike its bdi's or its node's. */
#pragma once

#include "util/base.h"

#define DEVICE_LABEL_BYTES 256

/*
 * Fills @label from sysfs: a volume's UUID, a disk's WWID or serial number, a loop device's file,
 * or else the disk's place on its bus. Returns 0, or -ENODEV if there is none, as for FUSE and NFS.
 */
int device_label(const char *bdi, char label[DEVICE_LABEL_BYTES]);
