/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Follows the sysfs links between partitions, disks, bdis and btrfs file systems. @folder is a
 * block device's folder in sysfs.
 */
#pragma once

#include <glob.h>

#include "events.h"
#include "util/base.h"

/* The last part of a symbolic link's target. Returns 0 or -errno. */
int disk_link_name(char out[EVENT_BDI_BYTES], const char *folder, const char *link);

/* The bdi of a disk, or of the disk that a partition is on. Returns 0 or -errno. */
int disk_bdi(char out[EVENT_BDI_BYTES], const char *folder);

/* The paths that match, in name order, or none. Release them with globfree(). */
void disk_list(glob_t *paths, const char *pattern_format, ...) PRINTF(2, 3);
