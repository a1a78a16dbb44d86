/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tracks a walker's position from its misses, and from inotify once prefetch has removed the
 * misses.
 */
#include <stdlib.h>
#include <string.h>

#include "act/worker/tree_walk.h"
#include "util/text.h"

/*
 * When the walker has read this much, the counts of read and of unused bytes are halved, so that
 * old reads stop justifying new waste.
 */
#define DEMAND_KEPT_BYTES (512 * MIB)
/* Entering a directory, or waiting for an inode, stands for this many entries that go unseen. */
#define UNSEEN_ENTRIES 16
/* After this many misses in a row outside a partial listing, the walker is in a later part. */
#define UNKNOWN_NAMES_MAX 4
/*
 * A few misses arrive late, after inotify has reported the same files. This many mean that the
 * walker has begun a second pass.
 */
#define REREADS_MAX 32

static void move_cursor(struct tree_walk *walk, struct tree_dir *dir, uint32_t place, bool reads)
{
	struct tree_cursor *cursors = walk->cursors;
	size_t i = 0;

	while (i < CURSORS_MAX - 1 && (cursors[i].dir != dir || cursors[i].reads != reads))
		i++;
	memmove(cursors + 1, cursors, i * sizeof(*cursors));
	cursors[0] = (struct tree_cursor){ dir, place, reads, walk->visits };
}

static void note_demand(struct tree_walk *walk, uint64_t bytes)
{
	walk->demand_bytes += bytes;
	if (walk->demand_bytes > DEMAND_KEPT_BYTES && !walk->reads_set) {
		walk->demand_bytes /= 2;
		walk->report.unused_bytes /= 2;
	}
}

static void note_used(struct tree_walk *walk, uint32_t bytes)
{
	walk->report.used_bytes += bytes;
	walk->report.unused_bytes = minus(walk->report.unused_bytes, bytes);
	note_demand(walk, bytes);
}

void walk_note_fetch(struct tree_walk *walk, struct tree_entry *entry, uint32_t bytes)
{
	walk->report.files += !entry->fetched_bytes;
	walk->report.used_files += !entry->fetched_bytes && (entry->flags & ENTRY_TAKEN);
	walk->report.fetched_bytes += bytes;
	walk->report.unused_bytes += bytes;
	entry->fetched_bytes += bytes;
	if (entry->flags & ENTRY_TAKEN)
		note_used(walk, bytes);
}

static void take(struct tree_walk *walk, struct tree_entry *entry)
{
	habits_note_taken(&walk->habits, entry);
	if ((entry->flags & (ENTRY_SOUGHT | ENTRY_DIRECTORY)) == ENTRY_SOUGHT)
		walk->habits.unread_lookups--;
	entry->flags = (entry->flags | ENTRY_TAKEN) & ~ENTRY_SKIPPED;
	walk->report.used_files += entry->fetched_bytes > 0;
	note_used(walk, entry->fetched_bytes);
}

/* Accounts for the entries of its own kind that lie between the last one visited and @place. */
static void pass_entries(struct tree_walk *walk, struct tree_dir *dir, enum visit_kind kind,
			 uint32_t place)
{
	const uint16_t type = kind == VISIT_READ ? ENTRY_REGULAR : ENTRY_DIRECTORY;
	struct tree_listing *listing = &dir->listing;
	uint32_t rank = 0, passed = 0, *furthest = &dir->furthest[kind];

	if (*furthest == NO_ENTRY && !dir->seen_whole)
		*furthest = place;
	if (walk->habits.state != ORDER_KNOWN)
		return;
	listing_sort(listing, walk->habits.order);
	if (*furthest != NO_ENTRY)
		rank = listing->entries[*furthest].rank;
	if (rank <= listing->entries[place].rank)
		*furthest = place;
	for (; rank < listing->entries[place].rank; rank++) {
		struct tree_entry *entry = &listing->entries[listing->by_rank[rank]];

		if (!(entry->flags & type) || (entry->flags & (ENTRY_TAKEN | ENTRY_SKIPPED)))
			continue;
		walk->passed_entries += ++passed <= UNSEEN_ENTRIES;
		/*
		 * Without a watch, reads of prefetched entries cannot be seen, so assume that they
		 * were read.
		 */
		if (!dir->watch && (entry->fetched_bytes || entry->child)) {
			take(walk, entry);
		} else if (!(entry->flags & ENTRY_NO_DATA) || dir->watch) {
			habits_note_skipped(&walk->habits, entry);
			entry->flags |= ENTRY_SKIPPED;
		}
	}
}

/* Whether the entry at index @a comes before the one at @b, whatever their types. */
static bool precedes(const struct tree_walk *walk, const struct tree_dir *dir, uint32_t a,
		     uint32_t b)
{
	const struct sorting *order = &walk->habits.order.files;

	return (listing_compare(&dir->listing, order->key, a, b) < 0) != order->reverse;
}

/*
 * Learns whether files precede subdirectories. They do if the walker enters a subdirectory that
 * sorts before the last file it read. They do not if it enters one between two files, in sort
 * order.
 */
static void compare_types(struct tree_walk *walk, const struct tree_dir *dir, enum visit_kind kind,
			  uint32_t place)
{
	uint32_t file = dir->latest[VISIT_READ], entered = dir->latest[VISIT_ENTER];

	if (walk->habits.state != ORDER_KNOWN)
		return;
	if (kind == VISIT_ENTER && file != NO_ENTRY && precedes(walk, dir, place, file))
		habits_note_files_first(&walk->habits, true);
	if (kind == VISIT_READ && entered != NO_ENTRY && precedes(walk, dir, entered, place) &&
	    (file == NO_ENTRY || precedes(walk, dir, file, entered)))
		habits_note_files_first(&walk->habits, false);
}

static void visit_entry(struct tree_walk *walk, struct tree_dir *dir, uint32_t place,
			enum visit_kind kind)
{
	struct tree_entry *entry = &dir->listing.entries[place];
	bool directory = entry->flags & ENTRY_DIRECTORY;
	struct tree_dir *child = NULL;

	if (kind == VISIT_ENTER && !directory) {
		entry->flags = (entry->flags | ENTRY_DIRECTORY) & ~ENTRY_REGULAR;
		entry->class = habits_class_of(listing_name(&dir->listing, entry), true);
	}
	if (kind == VISIT_ENTER && (entry->child || walk_index_room(walk)))
		child = index_child(&walk->index, dir, place);
	if (entry->flags & (kind == VISIT_LOOKUP ? ENTRY_SOUGHT | ENTRY_TAKEN : ENTRY_TAKEN))
		return;
	walk->visits++;
	walk->reads += kind == VISIT_READ;
	walk->rereads = 0;
	walk->passed_entries += kind == VISIT_READ ? 1 : UNSEEN_ENTRIES;
	if (dir->latest[kind] != NO_ENTRY)
		habits_note_step(&walk->habits, &dir->listing, kind, dir->latest[kind], place);
	compare_types(walk, dir, kind, place);
	dir->latest[kind] = place;
	if (kind == VISIT_LOOKUP) {
		entry->flags |= ENTRY_SOUGHT;
		walk->habits.unread_lookups += !directory;
	} else {
		take(walk, entry);
		pass_entries(walk, dir, kind, place);
	}
	if (child) {
		child->walked = true;
		walk->changed |= child->state != DIR_LISTED;
		move_cursor(walk, child, NO_ENTRY, false);
	} else {
		move_cursor(walk, dir, place, kind == VISIT_READ);
	}
}

static void note_unknown_name(struct tree_walk *walk, struct tree_dir *dir)
{
	if (!dir->listing.next_offset || ++dir->unknown_names < UNKNOWN_NAMES_MAX || dir->jobs ||
	    walk->habits.state == ORDER_SHUFFLED)
		return;
	for (size_t i = 0; i < CURSORS_MAX; i++)
		if (walk->cursors[i].dir == dir)
			walk->cursors[i].dir = NULL;
	walk->next_job = walk->job_count = 0;
	index_drop_listing(&walk->index, dir);
}

/* @window_bytes is what a miss has read of a file. */
static void visit_name(struct tree_walk *walk, struct tree_dir *dir, const char *name,
		       enum visit_kind kind, uint32_t window_bytes)
{
	uint32_t place;

	if (dir->state != DIR_LISTED) {
		if (dir->state != DIR_REFUSED && walk_index_room(walk))
			index_defer_visit(&walk->index, dir, name, kind, window_bytes);
		return;
	}
	place = listing_find(&dir->listing, name);
	if (place == NO_ENTRY) {
		note_unknown_name(walk, dir);
		return;
	}
	dir->unknown_names = 0;
	if (kind == VISIT_READ && (dir->listing.entries[place].flags & ENTRY_TAKEN) &&
	    ++walk->rereads == REREADS_MAX)
		walk_give_up(walk, "the walker has started over");
	/* The file's size is not known, and most files are smaller than their first window. */
	note_demand(walk, MIN(window_bytes, walk->sized_bytes / MAX(walk->sized_files, 1)));
	visit_entry(walk, dir, place, kind);
}

void walk_note_miss(struct tree_walk *walk, const struct tree_miss *miss)
{
	struct tree_dir *dir = index_get(&walk->index, NULL, "");
	char path[TREE_PATH_BYTES], *rest = path + 1;

	text_copy(path, sizeof(path), miss->path);
	walk->changed = true;
	if (miss->kind == MISS_DATA)
		habits_note_window(&walk->habits, table_key_of(miss->path), miss->start_byte,
				   miss->end_byte);
	if (miss->start_byte || path[0] != '/')
		return;
	while (dir) {
		const char *name = strsep(&rest, "/");

		dir->round = walk->round;
		dir->misses++;
		dir->waited_ns += miss->wait_ns;
		if (!name) {
			dir->walked = true;
			return;
		}
		if (!rest && miss->kind != MISS_LISTING) {
			visit_name(walk, dir, name,
				   miss->kind == MISS_DATA ? VISIT_READ : VISIT_LOOKUP,
				   miss->end_byte);
			return;
		}
		visit_name(walk, dir, name, VISIT_ENTER, 0);
		dir = walk_index_room(walk) ? index_get(&walk->index, dir, name) :
					      index_find(&walk->index, dir, name);
	}
}

void walk_note_use(struct tree_walk *walk, int watch, const char *name)
{
	struct tree_dir *dir = index_watched(&walk->index, watch);
	uint32_t place = dir ? listing_find(&dir->listing, name) : NO_ENTRY;
	struct tree_entry *entry;

	if (place == NO_ENTRY)
		return;
	entry = &dir->listing.entries[place];
	/* inotify does not say who it was, but the worker knows how often it opens each entry. */
	if (__atomic_load_n(&entry->own_events, __ATOMIC_RELAXED))
		__atomic_fetch_sub(&entry->own_events, 1, __ATOMIC_RELAXED);
	else if (entry->flags & (ENTRY_DIRECTORY | ENTRY_REGULAR))
		visit_entry(walk, dir, place,
			    entry->flags & ENTRY_DIRECTORY ? VISIT_ENTER : VISIT_READ);
}

void walk_note_listing(struct tree_walk *walk, struct tree_dir *dir, struct tree_listing *listing,
		       int watch)
{
	struct early_visit *visit;

	for (struct tree_entry *entry = listing->entries;
	     entry && entry < listing->entries + listing->count; entry++)
		entry->class = habits_class_of(listing_name(listing, entry),
					       entry->flags & ENTRY_DIRECTORY);
	index_set_listing(&walk->index, dir, listing, watch);
	dir->seen_whole = !dir->walked && !dir->misses;
	walk->report.directories += dir->seen_whole;
	walk->changed = true;
	/*
	 * A visit may show that the walker is in a later part of the directory, which drops this
	 * listing. The remaining visits then wait for the next listing.
	 */
	while (dir->state == DIR_LISTED && (visit = index_take_visit(&walk->index, dir))) {
		visit_name(walk, dir, visit->name, visit->kind, visit->bytes);
		free(visit);
	}
}
