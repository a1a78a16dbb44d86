/* SPDX-License-Identifier: GPL-2.0-only */
/* What the agent may ask its BPF programs about a write stream. None of it is ever stored. */
#pragma once

#include "write_events.h"

/* A stream is announced once it has dirtied this much, so that small files cost no event. */
#define WRITE_ANNOUNCE_BYTES (64U << 10)

enum write_visit_kind {
	WRITE_VISIT_MEET, /* the caller's own writes are left out from now on */
	WRITE_VISIT_PROGRESS, /* sends an unwritten_event */
	WRITE_VISIT_COUNT, /* the same with dirty_pages, which takes longer */
	WRITE_VISIT_LOCATE, /* fills the map write_location */
};

struct write_visit {
	__u64 stream_id;
	__u64 search_from;
	__u32 kind;
	__u32 steps; /* the answer: how much walking it took */
};

/* Where a file is now, whatever has been renamed and whichever mounts its writer sees. */
struct write_location {
	__u32 device; /* the superblock's, in the kernel's own encoding */
	__u32 names_bytes; /* 0 if it has no name */
	char names[EVENT_PATH_BYTES]; /* as in file_event, up to the root of its file system */
};
