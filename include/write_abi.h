/* SPDX-License-Identifier: GPL-2.0-only */
/* What the agent may ask its BPF programs about a write stream. None of it is ever stored. */
#pragma once

#include "write_events.h"

/* A stream is announced once it has dirtied this much, so that small files cost no event. */
#define WRITE_ANNOUNCE_BYTES (64U << 10)

enum write_query_kind {
	WRITE_QUERY_SET_AGENT, /* the caller's own writes are left out from now on */
	WRITE_QUERY_PROGRESS, /* sends an unwritten_event */
	WRITE_QUERY_COUNT, /* also counts the event's dirty_pages, which takes longer */
	WRITE_QUERY_LOCATE, /* fills the map write_location */
};

struct write_query {
	__u64 stream_id;
	__u64 search_from;
	__u32 kind;
	__u32 steps; /* set by BPF: the steps taken through the file's page cache */
};

/*
 * A file's current path within its file system. It reflects any renames, and does not depend on the
 * writer's mounts.
 */
struct write_location {
	__u32 device; /* the superblock's s_dev, in the kernel's own encoding */
	__u32 names_bytes; /* 0 if it has no name */
	char names[EVENT_PATH_BYTES]; /* as in file_event, up to the root of its file system */
};
