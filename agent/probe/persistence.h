/* SPDX-License-Identifier: GPL-2.0-only */
/* Finds out whether a directory outlives the container that the agent runs in. */
#pragma once

#include <stdio.h>

#include "util/base.h"

enum persistence {
	PERSISTS, /* on the host, or not known to be elsewhere */
	ENDS_WITH_CONTAINER,
	ENDS_WITH_POD,
};

/*
 * Classifies the mount @mount_id of the mount table @own, by comparing it with the table @host.
 * Both are in the format of /proc/PID/mountinfo.
 */
enum persistence persistence_of_mount(uint64_t mount_id, FILE *own, FILE *host);

/*
 * Classifies the directory @path, or its parent if it does not exist yet. The caller must be in the
 * host's pid namespace.
 */
enum persistence persistence_of(const char *path);
