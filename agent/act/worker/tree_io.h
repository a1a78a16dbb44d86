/* SPDX-License-Identifier: GPL-2.0-only */
/* The calls of a tree worker that can block. Any thread may make them, without a lock. */
#pragma once

#include "act/worker/reader_view.h"
#include "act/worker/tree_listing.h"
#include "policy/path_filter.h"

struct tree_io {
	struct reader_view view;
	uint64_t mount_id; /* nothing on another mount is opened */
	int inotify; /* or -1 */
	const struct path_filter *filter;
};

/* Whether the policy lets the worker touch the entry @name of the directory at @path. */
bool tree_io_allows(const struct tree_io *io, const char *path, const char *name, bool directory);

/*
 * Sets io->inotify. It is -1 if this kernel's events do not distinguish the walker's opens from the
 * worker's lookups.
 */
void tree_io_start_watching(struct tree_io *io);

/*
 * Each returns an O_PATH descriptor of a directory on the walker's mount, or -errno. If another
 * file system is mounted there, tree_io_find() calls statfs on it, whereas tree_io_find_in() does
 * not.
 */
int tree_io_find(const struct tree_io *io, const char *path);
int tree_io_find_in(const struct tree_io *io, int parent, const char *name);

/* Looks up @name in the directory @handle, as reader_view_lookup() does. */
int tree_io_look_up(const struct tree_io *io, int handle, const char *name,
		    struct reader_entry *file);

/*
 * Like tree_io_look_up(), but takes a third of the time. It opens no handle, and fills in only the
 * mode and size.
 */
int tree_io_stat(int handle, const char *name, struct reader_entry *file);

/*
 * Lists the directory @handle from @offset on, in at most about @room_bytes, and watches it.
 * Returns the watch descriptor, 0 if it cannot be watched, or -errno with @listing left empty.
 */
int tree_io_list(const struct tree_io *io, int handle, int64_t offset, uint64_t room_bytes,
		 struct tree_listing *listing);

/*
 * Opens a regular file that is not in the cache, and counts that in @own_events. Returns the
 * descriptor, -EALREADY if it is cached, -EXDEV if reader_view_may_read() refuses it, or an error
 * of reader_view_open_entry().
 */
int tree_io_open(const struct tree_io *io, const struct reader_entry *file, uint16_t *own_events);

/* Returns where an open file's data begins on its disk, or 0 if that is not known. */
uint64_t tree_io_locate(int fd);

/* Starts reading a range of an open file, in pieces that the kernel will not cut short. */
void tree_io_advise(int fd, uint64_t start_byte, uint64_t bytes, uint64_t piece_bytes);
