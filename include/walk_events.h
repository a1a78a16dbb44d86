/* SPDX-License-Identifier: GPL-2.0-only */
/* The event that shows a walk through many files. It is stored in recordings. */
#pragma once

#include "events.h"

enum walk_event_type {
	EVENT_PATH_MISS = EVENT_FIRST_WALK,
};

enum path_miss_kind {
	MISS_LOOKUP, /* of a name in a directory, or of the inode that it leads to */
	MISS_LISTING, /* of a directory's entries */
	MISS_DATA, /* of a readahead window early in a file */
};

#define LINEAGE_MAX 4

/* Identifies the process that had the cache miss. */
struct walker_identity {
	__u64 cgroup_id;
	__u64 access_id; /* the same for processes with the same root, credentials and cgroups */
	__u32 mount_id; /* of the mount that the path ends in */
	__u32 uid; /* for file access */
	__u32 gid;
	__u32 capabilities; /* the first 32 effective ones */
	/*
	 * The process's pid, followed by those of its parent, grandparent and so on, for as long as
	 * they have the same access_id. Unused places are 0. Ancestors matter because a walk may
	 * consist of many short processes, as with `find -exec`.
	 */
	__u32 lineage[LINEAGE_MAX];
};

/* A thread has started a read from a disk, for a file that can be named. */
struct path_miss_event {
	struct event head;
	struct walker_identity walker;
	__u64 wait_ns; /* the thread's waiting time since its last such event; 0 at its first */
	__u32 kind;
	__u32 start_byte; /* of the readahead window, which may extend past the end of the file */
	__u32 end_byte;
	__u32 reserved;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	char sought[256]; /* with MISS_LOOKUP, the name; the path is then its directory's */
	char names[]; /* as in file_event */
};
