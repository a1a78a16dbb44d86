/* SPDX-License-Identifier: GPL-2.0-only */
/* A program's access to a file, independent of the readahead that the kernel did for it. */
#pragma once

#include "util/base.h"

/*
 * Larger than any real request, window or gap. Longer accesses are truncated to this, which bounds
 * the work that one event can cause.
 */
#define ACCESS_MAX_PAGES (1U << 15)

enum file_access_kind {
	FILE_ACCESS_READ,
	FILE_ACCESS_FAULT, /* each page is touched through a mapping */
	FILE_ACCESS_WILLNEED,
	FILE_ACCESS_DROP, /* FADV_DONTNEED, truncation or deletion */
};

struct file_access {
	uint64_t time_ns; /* set by the timeline */
	uint64_t reader_id; /* the open file, which owns the readahead window */
	uint64_t inode_id;
	uint64_t file_pages;
	uint64_t index;
	uint32_t pages;
	uint32_t device; /* an index into survey.devices */
	uint32_t hints; /* FILE_HINT_* */
	enum file_access_kind kind;
};

/* A callback that receives accesses. Returns 0, or a negative errno that stops the replay. */
typedef int file_access_sink(const struct file_access *access, void *context);

/* Returns @event cast to @structure, or NULL if it has another type or is too short. */
#define EVENT_OF(its_type, structure, event) \
	((event)->type == (its_type) ? EVENT_AS(structure, event) : NULL)
