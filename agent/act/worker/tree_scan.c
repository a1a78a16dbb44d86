/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_scan.h"

#include <unistd.h>

/*
 * How many entries a directory counts as in the distance ahead. It needs two reads in a row, and an
 * unlisted one holds an unknown number of entries.
 */
#define DIRECTORY_ENTRIES 4
#define UNLISTED_ENTRIES 16
/* What may be unused before any use has been seen: this much, or as much as these requests. */
#define FIRST_UNUSED_BYTES (4 * MIB)
#define FIRST_UNUSED_REQUESTS 16
#define ASSUMED_FILE_BYTES (16 * KIB)
#define INDEX_MAX_BYTES (16 * MIB)

uint64_t walk_index_room(const struct tree_walk *walk)
{
	return minus(MIN(INDEX_MAX_BYTES, walk->limits.unused_bytes / 4), walk->index.bytes);
}

uint64_t walk_mean_head_bytes(const struct tree_walk *walk)
{
	return walk->sized_files ? walk->sized_bytes / walk->sized_files : ASSUMED_FILE_BYTES;
}

/*
 * Beyond a first allowance, unread data is limited to half of what the walker has read, which
 * bounds the waste.
 */
uint64_t walk_unused_room(const struct tree_walk *walk)
{
	const struct tree_limits *limits = &walk->limits;
	uint64_t earned = MAX(FIRST_UNUSED_BYTES, FIRST_UNUSED_REQUESTS * limits->request_bytes) +
			  walk->demand_bytes / 2;

	return minus(walk->reads_set ? limits->unused_bytes : MIN(earned, limits->unused_bytes / 2),
		     walk->report.unused_bytes);
}

uint32_t walk_bytes_to_fetch(const struct tree_walk *walk, const struct tree_entry *entry)
{
	const uint64_t page = (uint64_t)getpagesize();
	uint64_t size =
		entry->flags & ENTRY_LOOKED_UP ? entry->size_bytes : walk_mean_head_bytes(walk);
	uint64_t left = minus(MIN(roundup(MAX(size, !(entry->flags & ENTRY_LOOKED_UP)), page),
				  walk->habits.head_bytes),
			      entry->fetched_bytes);
	uint64_t piece = MAX(walk->limits.in_flight_bytes / 2 / page, 1) * page;

	if (entry->flags & (ENTRY_TAKEN | ENTRY_NO_DATA))
		return 0;
	/* Judge a file by its own size. A few large ones can raise the mean for all the others. */
	if (walk->limits.stream_bytes && (entry->flags & ENTRY_LOOKED_UP) &&
	    left > walk->limits.stream_bytes)
		return 0;
	left = MIN(left, piece);
	return left <= walk_unused_room(walk) ? (uint32_t)left : 0;
}

void walk_add_job(struct tree_walk *walk, struct tree_dir *dir, struct tree_entry *entry,
		  enum job_kind kind)
{
	if (walk->job_count < PLAN_JOBS_MAX && !(entry && (entry->flags & ENTRY_BUSY)))
		walk->jobs[walk->job_count++] = (struct tree_job){ dir, entry, kind };
}

static void plan_file(struct scan *scan, struct tree_dir *dir, struct tree_entry *entry,
		      bool wanted)
{
	struct tree_walk *walk = scan->walk;
	bool unknown = !(entry->flags & ENTRY_LOOKED_UP);
	uint64_t bytes = unknown ? walk_mean_head_bytes(walk) : entry->size_bytes;

	if (scan->counts) {
		scan->files += wanted && !entry->fetched_bytes && !(entry->flags & ENTRY_NO_DATA);
		scan->inodes += unknown && habits_wants_inodes(&walk->habits);
		return;
	}
	/* A file that is read whole takes the walker's time even where it is not prefetched. */
	if (wanted && scan->reads && !(entry->flags & ENTRY_NO_DATA)) {
		scan->files_left--;
		scan->bytes_left =
			minus(scan->bytes_left, MIN(bytes, 4ULL * walk->habits.head_bytes));
	}
	if (wanted && scan->reads && walk_bytes_to_fetch(walk, entry)) {
		bool unlocated = walk->limits.seeks && !(entry->flags & ENTRY_LOCATED);

		walk_add_job(walk, dir, entry, unlocated ? JOB_LOOK_UP : JOB_READ);
		scan->first_read_left = scan->first_read_left ?: scan->entries_left;
	} else if (unknown && !(entry->flags & ENTRY_SOUGHT) &&
		   habits_wants_inodes(&walk->habits)) {
		walk_add_job(walk, dir, entry, JOB_LOOK_UP);
	}
}

/* Returns the subdirectory to go on in, or NULL. */
static struct tree_dir *plan_entry(struct scan *scan, struct tree_dir *dir, uint32_t place)
{
	struct tree_entry *entry = &dir->listing.entries[place];
	struct tree_walk *walk = scan->walk;
	bool passed = (entry->flags & ENTRY_SKIPPED) && !scan->top;
	bool wanted = !passed && habits_wants(&walk->habits, entry);

	if (!(entry->flags & ENTRY_DIRECTORY)) {
		if (!(entry->flags & ENTRY_TAKEN))
			plan_file(scan, dir, entry, wanted);
		return NULL;
	}
	if (!wanted && !(entry->flags & ENTRY_TAKEN)) {
		plan_file(scan, dir, entry, false);
		return NULL;
	}
	if (entry->child || walk_index_room(walk))
		return index_child(&walk->index, dir, place);
	scan->too_large = true;
	return NULL;
}

static void plan_listing(struct scan *scan, struct tree_dir *dir)
{
	if (dir->state == DIR_REFUSED)
		return;
	scan->unlisted++;
	scan->entries_left = minus(scan->entries_left, UNLISTED_ENTRIES);
	/* One that the walker has been in has its job already. */
	if (is_unlisted(dir) && !dir->walked && scan->listings_left) {
		scan->listings_left--;
		walk_add_job(scan->walk, dir, NULL, JOB_LIST);
	}
}

/* Returns the directory that the scan goes on in after @dir, with the rank of its next entry. */
static struct tree_dir *climb(struct scan *scan, const struct tree_dir *dir, uint32_t *rank)
{
	struct tree_dir *parent = dir->parent;

	scan->too_large |= dir->listing.next_offset || dir->offset;
	/* The parent is listed only once the walker has shown that its walk includes that. */
	if (dir == scan->top || dir->place == NO_ENTRY || dir->listing.next_offset)
		return NULL;
	listing_sort(&parent->listing, scan->walk->habits.order);
	*rank = parent->listing.entries[dir->place].rank + 1;
	return parent;
}

bool scan_is_spent(const struct scan *scan)
{
	return !scan->entries_left || !scan->bytes_left || !scan->files_left;
}

void scan_run(struct scan *scan, struct tree_dir *dir, uint32_t rank)
{
	struct tree_walk *walk = scan->walk;

	while (dir && !scan_is_spent(scan) && walk->job_count < PLAN_JOBS_MAX) {
		struct tree_listing *listing = &dir->listing;
		struct tree_dir *child;
		uint32_t place;

		dir->round = walk->round;
		if (dir->state != DIR_LISTED)
			plan_listing(scan, dir);
		if (rank >= listing->count) {
			dir = climb(scan, dir, &rank);
			continue;
		}
		listing_sort(listing, walk->habits.order);
		place = listing->by_rank[rank++];
		/* It has caught up with the scan from a later cursor. */
		if (listing->entries[place].round == walk->round)
			return;
		listing->entries[place].round = walk->round;
		child = plan_entry(scan, dir, place);
		scan->entries_left = minus(scan->entries_left, child ? DIRECTORY_ENTRIES : 1);
		if (child) {
			dir = child;
			rank = 0;
		}
	}
}
