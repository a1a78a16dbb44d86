/* SPDX-License-Identifier: GPL-2.0-only */
/* The entries of one directory, and the orders in which programs go through them. */
#pragma once

#include "util/base.h"

#define NO_ENTRY UINT32_MAX
/*
 * The most entries in one listing. fts(3) also reads this many at a time, and sorts each such part
 * by inode.
 */
#define LISTING_ENTRIES_MAX 100000

/* What a walker can be seen to do with an entry. */
enum visit_kind {
	VISIT_READ,
	VISIT_ENTER,
	VISIT_LOOKUP,
	VISIT_KINDS,
};

enum entry_flags {
	ENTRY_DIRECTORY = 1 << 0,
	ENTRY_REGULAR = 1 << 1, /* or of a type that the directory does not tell */
	/* What the walker has done. */
	ENTRY_TAKEN = 1 << 2, /* read the file, or entered the directory */
	ENTRY_SOUGHT = 1 << 3, /* waited for its inode */
	ENTRY_SKIPPED = 1 << 4, /* went on to later entries instead */
	/* What the worker has done. */
	ENTRY_BUSY = 1 << 5,
	ENTRY_LOOKED_UP = 1 << 6, /* size_bytes is known */
	ENTRY_LOCATED = 1 << 7, /* disk_byte is known, or cannot be */
	/* do not prefetch its data: it is cached, or the open failed or was refused */
	ENTRY_NO_DATA = 1 << 8,
};

struct tree_entry {
	uint64_t ino;
	uint64_t disk_byte; /* of its first extent */
	struct tree_dir *child; /* or NULL, until it is needed */
	uint32_t name_at;
	uint32_t size_bytes; /* at most UINT32_MAX */
	uint32_t fetched_bytes;
	uint32_t rank; /* its place in by_rank */
	uint32_t round; /* the last plan that looked at it */
	uint32_t class; /* see tree_habits.h */
	uint16_t flags;
	uint16_t own_events; /* atomic: inotify events that the worker itself has caused */
};

/* If two orders fit the evidence equally well, the one listed first is preferred. */
enum order_key {
	ORDER_DIRECTORY,
	ORDER_INODE,
	ORDER_VERSION,
	ORDER_NAME,
	ORDER_FOLDED_NAME,
	ORDER_KEYS,
};

struct sorting {
	enum order_key key;
	bool reverse;
};

struct tree_order {
	struct sorting files;
	struct sorting directories; /* the same as for files, unless those come first */
	bool files_first; /* else a subdirectory is entered when its turn comes */
};

/* Starts as zeros. */
struct tree_listing {
	struct tree_entry *entries; /* in directory order */
	uint32_t *by_name;
	uint32_t *by_rank; /* in the order below */
	char *names;
	uint32_t count;
	uint32_t capacity;
	uint32_t names_bytes;
	uint32_t names_capacity;
	int64_t next_offset; /* where the rest of the directory begins; 0 if this is its end */
	struct tree_order order;
};

/* Appends an entry. Returns 0 or -ENOMEM. */
int listing_add(struct tree_listing *listing, const char *name, uint64_t ino, uint16_t flags);

/* Call after the last listing_add(), and before any of the functions below. 0 or -ENOMEM. */
int listing_finish(struct tree_listing *listing);

/* Returns the entry's index, or NO_ENTRY. */
uint32_t listing_find(const struct tree_listing *listing, const char *name);

/* Compares two entries by their indexes, as strcmp() does. */
int listing_compare(const struct tree_listing *listing, enum order_key key, uint32_t a, uint32_t b);

/*
 * Sorts by_rank and the ranks of the entries in @order, if they are not yet. A new sort key or
 * direction also clears ENTRY_SKIPPED.
 */
void listing_sort(struct tree_listing *listing, struct tree_order order);

/* The memory that it holds once finished. */
uint64_t listing_bytes(const struct tree_listing *listing);

/* Frees what it holds, and leaves zeros. */
void listing_release(struct tree_listing *listing);

static inline bool sortings_are_equal(struct sorting a, struct sorting b)
{
	return a.key == b.key && a.reverse == b.reverse;
}

static inline const char *listing_name(const struct tree_listing *listing,
				       const struct tree_entry *entry)
{
	return listing->names + entry->name_at;
}
