/* SPDX-License-Identifier: GPL-2.0-only */
/* Finds a file that nobody has open, by way of any mount of its file system. It can block. */
#pragma once

#include <limits.h>

#include "util/base.h"
#include "write_abi.h"

/*
 * The mount that was used last. It is remembered by its path, since holding a descriptor would keep
 * it from being unmounted.
 */
struct cached_mount {
	char root[PATH_MAX]; /* the mount's root in its file system; empty if no mount is cached */
	char mount_point[PATH_MAX];
	uint64_t mount_id;
	uint32_t device;
};

/* Returns an O_PATH descriptor, or -errno. The caller must verify the inode, and close it. */
int locate_file(struct cached_mount *mount, const struct write_location *location);

/* Makes the next locate_file() search the mount table again. */
static inline void locate_forget(struct cached_mount *mount)
{
	mount->root[0] = '\0';
}
