/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Chooses what to read next: the entries that follow the walker in its order or, if its order is
 * random, all files of the directory that it works in (the "set").
 */
#include <stdlib.h>

#include "act/worker/tree_scan.h"

/* The distance ahead, in entries. It grows by two for each that the walker passes. */
#define FIRST_DISTANCE 32
#define DISTANCE_MAX 4096
/* A seeking disk gains only from batches that cover most of a stretch of the disk. */
#define SEEKING_DISTANCE_FACTOR 8
/* The kernel's dentry and inode, and a share of the blocks that they came from. */
#define ENTRY_MEMORY_BYTES (4 * KIB)
/*
 * At most this many files are prefetched for each that the walker has read. Listings do not count.
 */
#define FILES_PER_READ 4
#define LEAD_MAX_BYTES (32 * MIB)
/* A cursor that this many visits have gone past is no longer one of the walker's threads. */
#define CURSOR_VISITS 32

#define PLANS_PER_DISTANCE 16
#define FEW_JOBS 64

/* Directories behind the walker are freed above either of these. */
#define INDEX_KEPT_BYTES MIB
#define INDEX_KEPT_DIRS 512
#define UNPLANNED_ROUNDS 16

/*
 * A set is read once the walker has waited for 1/SET_PRICE_SHARE of the time that reading it would
 * take.
 */
#define SET_PRICE_SHARE 2
/* After this many misses, a walker's mean wait is taken to be known. */
#define SHORT_WAITS_MISSES 64
/* Sorted by position, about one file in this many needs a seek. */
#define FILES_PER_SEEK 8
#define INODES_PER_REQUEST 8

static uint64_t distance_of(const struct tree_walk *walk)
{
	uint64_t distance = FIRST_DISTANCE + 2 * walk->passed_entries;

	if (walk->habits.state != ORDER_KNOWN)
		distance = MIN(distance, 2 * FIRST_DISTANCE);
	else if (walk->limits.seeks)
		distance *= SEEKING_DISTANCE_FACTOR;
	return MIN(MIN(distance, DISTANCE_MAX), walk->limits.unused_bytes / 4 / ENTRY_MEMORY_BYTES);
}

static void plan_from(struct tree_walk *walk, const struct tree_cursor *cursor, uint64_t share)
{
	struct tree_listing *listing = &cursor->dir->listing;
	const uint64_t distance = distance_of(walk) / share;
	struct scan scan = {
		.walk = walk,
		.reads = cursor->reads && walk->habits.state == ORDER_KNOWN,
		.entries_left = distance,
		.bytes_left = LEAD_MAX_BYTES / share,
		.files_left = 1 + FILES_PER_READ * walk->reads *
					  (walk->limits.seeks ? SEEKING_DISTANCE_FACTOR : 1) /
					  share,
		.listings_left = UINT64_MAX
	};
	size_t earlier_jobs = walk->job_count;
	uint32_t rank = 0;

	/* Sorting must not put a file that is needed soon behind the limit on what is unused. */
	if (walk->limits.seeks)
		scan.bytes_left =
			MIN(scan.bytes_left, walk->report.unused_bytes + walk_unused_room(walk));
	if (cursor->place != NO_ENTRY) {
		listing_sort(listing, walk->habits.order);
		rank = listing->entries[cursor->place].rank;
	}
	scan_run(&scan, cursor->dir, rank);
	walk->scanned_entries = walk->scanned_entries ?: distance - scan.entries_left;
	/* A seeking disk waits until half of the lead is used up, and then gets one large batch. */
	if (walk->limits.seeks && scan.first_read_left &&
	    2 * (distance - scan.first_read_left) > distance - scan.entries_left &&
	    scan_is_spent(&scan))
		walk->job_count = earlier_jobs;
}

static void plan_in_order(struct tree_walk *walk)
{
	for (int reads = 1; reads >= 0; reads--) {
		uint64_t share = 1;

		for (const struct tree_cursor *cursor = walk->cursors;
		     cursor < walk->cursors + CURSORS_MAX; cursor++) {
			if (cursor->dir && cursor->reads == reads) {
				plan_from(walk, cursor, share);
				share = 4;
			}
		}
	}
}

/* The deepest directory that holds nearly all of the misses. */
static struct tree_dir *find_set(struct tree_walk *walk)
{
	struct tree_dir *root = index_get(&walk->index, NULL, ""), *top = root, *dir;

	if (!root)
		return NULL;
	table_for_each(&walk->index.dirs, dir)
		if (dir->misses >= root->misses - root->misses / 8 && dir->misses &&
		    strlen(dir->path) > strlen(top->path))
			top = dir;
	return top;
}

static double transfer_ns(const struct tree_walk *walk, uint64_t bytes)
{
	return (double)bytes * NS_PER_S / (double)MAX(walk->limits.bytes_per_s, 1);
}

/* The time that the device, or else the processor, would need for what a scan has counted. */
static double price_ns(const struct scan *scan)
{
	const struct tree_limits *limits = &scan->walk->limits;
	uint64_t request = limits->request_bytes / (limits->seeks ? FILES_PER_SEEK : 1);
	uint64_t file_bytes = walk_mean_head_bytes(scan->walk);
	double device_ns =
		transfer_ns(scan->walk, scan->files * MAX(file_bytes, request) +
						scan->inodes * request / INODES_PER_REQUEST);

	return MAX(device_ns, (double)scan->files * ((double)limits->cpu_file_ns +
						     (double)file_bytes * limits->cpu_ns_per_byte));
}

/* Looks up some files that the walker has read, whose sizes stand for those of the rest. */
static void sample_sizes(struct tree_walk *walk)
{
	for (const struct tree_cursor *cursor = walk->cursors; cursor < walk->cursors + CURSORS_MAX;
	     cursor++) {
		struct tree_entry *entry = cursor->dir && cursor->reads ?
						   &cursor->dir->listing.entries[cursor->place] :
						   NULL;

		if (entry && !(entry->flags & ENTRY_LOOKED_UP))
			walk_add_job(walk, cursor->dir, entry, JOB_LOOK_UP);
	}
}

/*
 * Lists the set's directories, spending no more device time than the walker has waited, and decides
 * whether to read its files.
 */
static void survey_set(struct tree_walk *walk, struct scan *scan, struct tree_dir *top)
{
	double credit_ns = (double)top->waited_ns;
	double listing_ns = transfer_ns(walk, 2 * walk->limits.request_bytes);

	sample_sizes(walk);
	scan->counts = true;
	scan->listings_left =
		minus((uint64_t)(credit_ns / MAX(listing_ns, 1)), walk->report.directories);
	scan_run(scan, top, 0);
	walk->surveyed_misses = top->misses;
	if (scan->too_large)
		walk_give_up(walk, "its files are read in no order, and are too many");
	else if (scan->unlisted || (scan->files && walk->sized_files < CURSORS_MAX / 2))
		return;
	else if (scan->files * (walk_mean_head_bytes(walk) + ENTRY_MEMORY_BYTES) +
			 scan->inodes * ENTRY_MEMORY_BYTES >
		 minus(walk->limits.unused_bytes, walk->report.unused_bytes))
		walk_give_up(walk, "its files are read in no order, and do not fit in memory");
	else if (credit_ns * SET_PRICE_SHARE >= price_ns(scan))
		walk->changed = walk->reads_set = true;
}

static void plan_set(struct tree_walk *walk)
{
	struct tree_dir *top = find_set(walk);
	struct scan scan = { .walk = walk,
			     .top = top,
			     .reads = true,
			     .entries_left = UINT64_MAX,
			     .bytes_left = UINT64_MAX,
			     .files_left = UINT64_MAX };

	if (!top || top->state != DIR_LISTED)
		return;
	if (!walk->reads_set) {
		if (top->waited_ns >= walk->limits.set_wait_ns * top->misses)
			survey_set(walk, &scan, top);
		/* Following the walker costs processor time too, which would gain it nothing. */
		else if (top->misses >= SHORT_WAITS_MISSES)
			walk_give_up(walk,
				     "its files are read in no order, and its waits are short");
		return;
	}
	scan_run(&scan, top, 0);
	walk->changed = walk->job_count;
	/* If the walker moves on to other files, survey again before reading those. */
	if (!walk->job_count && (scan.unlisted || top->misses > 2 * walk->surveyed_misses))
		walk->reads_set = false;
}

static uint64_t disk_order_of(const struct tree_job *job)
{
	const struct tree_dir *dir = job->dir;

	if (job->entry)
		return job->kind == JOB_READ && job->entry->disk_byte ? job->entry->disk_byte :
									job->entry->ino;
	return dir->place == NO_ENTRY ? 0 : dir->parent->listing.entries[dir->place].ino;
}

static int by_disk_order(const void *a, const void *b)
{
	const struct tree_job *one = a, *other = b;

	if (one->kind != other->kind)
		return (int)one->kind - (int)other->kind;
	return (disk_order_of(one) > disk_order_of(other)) -
	       (disk_order_of(one) < disk_order_of(other));
}

/*
 * Sorts the jobs by position, and keeps only those of the first job_kind, because their results add
 * jobs to the batch of the next kind.
 */
static void sort_for_disk(struct tree_walk *walk)
{
	qsort(walk->jobs, walk->job_count, sizeof(*walk->jobs), by_disk_order);
	while (walk->job_count && walk->jobs[walk->job_count - 1].kind != walk->jobs[0].kind)
		walk->job_count--;
	walk->changed |= walk->job_count > 0;
}

static bool is_due(const struct tree_walk *walk, bool idle)
{
	uint64_t visits = walk->visits - walk->planned_visits;
	bool drained = walk->next_job >= walk->job_count;

	if (walk->limits.seeks && !(drained && idle))
		return false;
	/* A scan of a whole set takes milliseconds, so it waits until there is enough to be new. */
	if (walk->habits.state == ORDER_SHUFFLED)
		return drained && (walk->changed || visits) &&
		       (visits > table_count(&walk->index.dirs) / 64 +
					 walk->index.bytes / (64 * KIB) ||
			(walk->changed && (walk->reads_set || walk->job_count)));
	/*
	 * A scan costs in proportion to the distance ahead, so plan again only after the walker has
	 * covered a part of that distance.
	 */
	if (walk->passed_entries - walk->planned_entries >
	    walk->scanned_entries / PLANS_PER_DISTANCE)
		return true;
	return walk->changed &&
	       (walk->job_count - walk->next_job < FEW_JOBS || walk->next_job >= FEW_JOBS);
}

static void free_what_is_behind(struct tree_walk *walk)
{
	for (struct tree_cursor *cursor = walk->cursors; cursor < walk->cursors + CURSORS_MAX;
	     cursor++) {
		if (cursor > walk->cursors && walk->visits - cursor->visit > CURSOR_VISITS)
			cursor->dir = NULL;
		if (cursor->dir)
			cursor->dir->round = walk->round;
	}
	if (walk->habits.state != ORDER_SHUFFLED &&
	    (walk->index.bytes > MIN(INDEX_KEPT_BYTES, walk_index_room(walk)) ||
	     table_count(&walk->index.dirs) > INDEX_KEPT_DIRS))
		index_evict(&walk->index, (uint32_t)minus(walk->round, UNPLANNED_ROUNDS));
}

void walk_plan(struct tree_walk *walk, bool idle)
{
	struct tree_dir *dir;

	if (!is_due(walk, idle))
		return;
	walk->round++;
	walk->changed = false;
	walk->planned_visits = walk->visits;
	walk->planned_entries = walk->passed_entries;
	walk->scanned_entries = 0;
	walk->next_job = walk->job_count = 0;
	free_what_is_behind(walk);
	table_for_each(&walk->index.dirs, dir)
		if (dir->walked && is_unlisted(dir))
			walk_add_job(walk, dir, NULL, JOB_LIST);
	if (walk->habits.state == ORDER_SHUFFLED) {
		plan_set(walk);
	} else {
		walk->reads_set = false;
		plan_in_order(walk);
	}
	if (walk->limits.seeks)
		sort_for_disk(walk);
}
