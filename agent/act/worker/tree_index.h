/* SPDX-License-Identifier: GPL-2.0-only */
/* The directories near a walker, by path. */
#pragma once

#include "act/tree_protocol.h"
#include "act/worker/tree_listing.h"
#include "util/table.h"

#define EARLY_VISITS_MAX 64

/* A visit to a directory that has not been listed yet. */
struct early_visit {
	struct early_visit *next;
	enum visit_kind kind;
	uint32_t bytes;
	char name[];
};

enum dir_state {
	DIR_UNLISTED,
	DIR_LARGE, /* unlisted, and must be listed while no other large one is */
	DIR_LISTING,
	DIR_LISTED,
	DIR_REFUSED,
};

struct tree_dir {
	struct table_node node; /* the key is that of the path */
	struct tree_dir *parent;
	uint32_t place; /* its index in the parent's listing, or NO_ENTRY */
	uint32_t children; /* in the index */
	/* running jobs that use it; while there are any, it is not freed or closed */
	uint32_t jobs;
	uint32_t round; /* the last plan that looked at it */
	enum dir_state state;
	struct tree_listing listing;
	int64_t offset; /* at which the listing starts */
	int watch; /* for inotify, or 0 */
	int handle; /* O_PATH, or 0; whoever sets it closes it */

	bool walked; /* the walker has listed it, or has been at two of its entries */
	bool seen_whole; /* it was watched before the walker came */
	uint32_t latest[VISIT_KINDS]; /* entries, or NO_ENTRY */
	uint32_t furthest[VISIT_KINDS];
	uint32_t unknown_names; /* misses in a row that were not in the listing */
	uint32_t misses; /* in it and below it */
	uint64_t waited_ns; /* for those */
	struct early_visit *early; /* oldest first */
	char path[]; /* empty for the root */
};

/* Starts as zeros, except for inotify. */
struct tree_index {
	struct table dirs;
	struct table watches;
	int inotify; /* or -1 */
	uint64_t bytes; /* of memory */
};

/* Returns the directory @name in @parent, or the root if @parent is NULL. NULL if it is unknown. */
struct tree_dir *index_find(const struct tree_index *index, const struct tree_dir *parent,
			    const char *name);

/* Like index_find(), but adds an unknown directory. Returns NULL if it cannot be added. */
struct tree_dir *index_get(struct tree_index *index, struct tree_dir *parent, const char *name);

/* Like index_get(), for the entry at @place in a listed directory. */
struct tree_dir *index_child(struct tree_index *index, struct tree_dir *parent, uint32_t place);

/* Moves a finished @listing into @dir. @watch is 0 if the directory could not be watched. */
void index_set_listing(struct tree_index *index, struct tree_dir *dir, struct tree_listing *listing,
		       int watch);

/* Frees the listing of a directory without jobs, so that its next part can be listed. */
void index_drop_listing(struct tree_index *index, struct tree_dir *dir);

/* Returns the directory with this inotify watch, or NULL. */
struct tree_dir *index_watched(const struct tree_index *index, int watch);

/* Keeps a visit for later, unless it is known or there are too many. */
void index_defer_visit(struct tree_index *index, struct tree_dir *dir, const char *name,
		       enum visit_kind kind, uint32_t bytes);

/* Removes the oldest early visit and returns it for free(), or returns NULL. */
struct early_visit *index_take_visit(struct tree_index *index, struct tree_dir *dir);

/*
 * Frees each directory that has no children, jobs or handle, and that no plan has looked at since
 * @round.
 */
void index_evict(struct tree_index *index, uint32_t round);

/* Frees every directory. None may have jobs or a handle. */
void index_release(struct tree_index *index);
