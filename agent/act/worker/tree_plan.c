/* SPDX-License-Identifier: GPL-2.0-only */
/* Chooses what to read next: what follows the walker in its order, or all of a shuffled set. */
#include <stdlib.h>
#include <unistd.h>

#include "act/worker/tree_walk.h"

/* The distance ahead, in entries. It grows by two for each that the walker passes. */
#define FIRST_DISTANCE 32
#define DISTANCE_MAX 4096
/* A seeking disk gains only from batches that cover most of a stretch of the disk. */
#define SEEKING_DISTANCE_FACTOR 8
/* A directory takes two reads in a row, and one that is unlisted hides its entries. */
#define DIRECTORY_ENTRIES 4
#define UNLISTED_ENTRIES 16
/* The kernel's dentry and inode, and a share of the blocks that they came from. */
#define ENTRY_MEMORY_BYTES (4 * KIB)
#define LEAD_MAX_BYTES (32 * MIB)
/* What may be unused before any use has been seen: this much, or as much as these requests. */
#define FIRST_UNUSED_BYTES (4 * MIB)
#define FIRST_UNUSED_REQUESTS 16
#define ASSUMED_FILE_BYTES (16 * KIB)
/* A cursor that this many visits have gone past is no longer one of the walker's threads. */
#define CURSOR_VISITS 32

#define INDEX_MAX_BYTES (16 * MIB)
/* Directories behind the walker are freed above either of these. */
#define INDEX_KEPT_BYTES MIB
#define INDEX_KEPT_DIRS 512
#define UNPLANNED_ROUNDS 16

/* A shuffled set is read once this part of its price has been waited. */
#define SET_PRICE_SHARE 2
/* Sorted by position, about one file in this many needs a seek. */
#define FILES_PER_SEEK 8
#define INODES_PER_REQUEST 8

struct scan {
	struct tree_walk *walk;
	const struct tree_dir *top; /* it does not climb out of this one */
	bool reads;
	bool counts; /* files, instead of planning jobs for them */
	uint64_t entries_left;
	uint64_t bytes_left;
	uint64_t first_read_left; /* entries_left at its first JOB_READ */
	uint64_t listings_left;
	/* What it has found still to do. */
	uint64_t unlisted;
	uint64_t files;
	uint64_t inodes;
	bool too_large;
};

uint64_t walk_index_room(const struct tree_walk *walk)
{
	return minus(MIN(INDEX_MAX_BYTES, walk->limits.unused_bytes / 4), walk->index.bytes);
}

static uint64_t mean_head_bytes(const struct tree_walk *walk)
{
	return walk->sized_files ? walk->sized_bytes / walk->sized_files : ASSUMED_FILE_BYTES;
}

/* Waste is bounded by half of what the walker reads, so trust has to be earned. */
static uint64_t unused_room(const struct tree_walk *walk)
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
	uint64_t size = entry->flags & ENTRY_LOOKED_UP ? entry->size_bytes : mean_head_bytes(walk);
	uint64_t left = minus(MIN(roundup(MAX(size, !(entry->flags & ENTRY_LOOKED_UP)), page),
				  walk->habits.head_bytes),
			      entry->fetched_bytes);
	uint64_t piece = MAX(walk->limits.in_flight_bytes / 2 / page, 1) * page;

	if (entry->flags & (ENTRY_TAKEN | ENTRY_NO_DATA))
		return 0;
	left = MIN(left, piece);
	return left <= unused_room(walk) ? (uint32_t)left : 0;
}

static void add_job(struct tree_walk *walk, struct tree_dir *dir, struct tree_entry *entry,
		    enum job_kind kind)
{
	if (walk->job_count < PLAN_JOBS_MAX && !(entry && (entry->flags & ENTRY_BUSY)))
		walk->jobs[walk->job_count++] = (struct tree_job){ dir, entry, kind };
}

static bool is_unlisted(const struct tree_dir *dir)
{
	return dir->state == DIR_UNLISTED || dir->state == DIR_LARGE;
}

static void plan_file(struct scan *scan, struct tree_dir *dir, struct tree_entry *entry,
		      bool wanted)
{
	struct tree_walk *walk = scan->walk;
	bool unknown = !(entry->flags & ENTRY_LOOKED_UP);
	uint64_t bytes = unknown ? mean_head_bytes(walk) : entry->size_bytes;

	if (scan->counts) {
		scan->files += wanted && !entry->fetched_bytes && !(entry->flags & ENTRY_NO_DATA);
		scan->inodes += unknown && habits_wants_inodes(&walk->habits);
		return;
	}
	/* A file that is read whole takes the walker's time even where it is not prefetched. */
	if (wanted && scan->reads && !(entry->flags & ENTRY_NO_DATA))
		scan->bytes_left =
			minus(scan->bytes_left, MIN(bytes, 4ULL * walk->habits.head_bytes));
	if (wanted && scan->reads && walk_bytes_to_fetch(walk, entry)) {
		bool unlocated = walk->limits.seeks && !(entry->flags & ENTRY_LOCATED);

		add_job(walk, dir, entry, unlocated ? JOB_LOOK_UP : JOB_READ);
		scan->first_read_left = scan->first_read_left ?: scan->entries_left;
	} else if (unknown && !(entry->flags & ENTRY_SOUGHT) &&
		   habits_wants_inodes(&walk->habits)) {
		add_job(walk, dir, entry, JOB_LOOK_UP);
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
		add_job(scan->walk, dir, NULL, JOB_LIST);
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

/* Goes on depth first from the entry with @rank in @dir, as far as the scan's bounds allow. */
static void run_scan(struct scan *scan, struct tree_dir *dir, uint32_t rank)
{
	struct tree_walk *walk = scan->walk;

	while (dir && scan->entries_left && scan->bytes_left && walk->job_count < PLAN_JOBS_MAX) {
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
	struct scan scan = { .walk = walk,
			     .reads = cursor->reads && walk->habits.state == ORDER_KNOWN,
			     .entries_left = distance,
			     .bytes_left = LEAD_MAX_BYTES / share,
			     .listings_left = UINT64_MAX };
	size_t earlier_jobs = walk->job_count;
	uint32_t rank = 0;

	/* Sorting must not put a file that is needed soon behind the limit on what is unused. */
	if (walk->limits.seeks)
		scan.bytes_left =
			MIN(scan.bytes_left, walk->report.unused_bytes + unused_room(walk));
	if (cursor->place != NO_ENTRY) {
		listing_sort(listing, walk->habits.order);
		rank = listing->entries[cursor->place].rank;
	}
	run_scan(&scan, cursor->dir, rank);
	/* A seeking disk waits until half of the lead is used up, and then gets one large batch. */
	if (walk->limits.seeks && scan.first_read_left &&
	    2 * (distance - scan.first_read_left) > distance - scan.entries_left &&
	    (!scan.entries_left || !scan.bytes_left))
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

/* The time that the device would need for what a scan has counted. */
static double price_ns(const struct scan *scan)
{
	const struct tree_limits *limits = &scan->walk->limits;
	uint64_t request = limits->request_bytes / (limits->seeks ? FILES_PER_SEEK : 1);

	return transfer_ns(scan->walk, scan->files * MAX(mean_head_bytes(scan->walk), request) +
					       scan->inodes * request / INODES_PER_REQUEST);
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
			add_job(walk, cursor->dir, entry, JOB_LOOK_UP);
	}
}

/* Lists the set as fast as the walker's waiting pays for, and decides whether to read it. */
static void survey_set(struct tree_walk *walk, struct scan *scan, struct tree_dir *top)
{
	double credit_ns = (double)top->waited_ns;
	double listing_ns = transfer_ns(walk, 2 * walk->limits.request_bytes);

	sample_sizes(walk);
	scan->counts = true;
	scan->listings_left =
		minus((uint64_t)(credit_ns / MAX(listing_ns, 1)), walk->report.directories);
	run_scan(scan, top, 0);
	walk->surveyed_misses = top->misses;
	if (scan->too_large)
		walk->give_up = "its files are read in no order, and are too many";
	else if (scan->unlisted || (scan->files && walk->sized_files < CURSORS_MAX / 2))
		return;
	else if (scan->files * (mean_head_bytes(walk) + ENTRY_MEMORY_BYTES) +
			 scan->inodes * ENTRY_MEMORY_BYTES >
		 minus(walk->limits.unused_bytes, walk->report.unused_bytes))
		walk->give_up = "its files are read in no order, and do not fit in memory";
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
			     .bytes_left = UINT64_MAX };

	if (!top || top->state != DIR_LISTED)
		return;
	if (!walk->reads_set) {
		survey_set(walk, &scan, top);
		return;
	}
	run_scan(&scan, top, 0);
	walk->changed = walk->job_count;
	/* What the walker turns to later has to be paid for anew. */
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

/* Keeps only the jobs of the earliest kind: what they find belongs in the batch of the next. */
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
	return walk->changed || visits > (drained ? 0 : distance_of(walk) / 16);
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
	walk->next_job = walk->job_count = 0;
	free_what_is_behind(walk);
	table_for_each(&walk->index.dirs, dir)
		if (dir->walked && is_unlisted(dir))
			add_job(walk, dir, NULL, JOB_LIST);
	if (walk->habits.state == ORDER_SHUFFLED) {
		plan_set(walk);
	} else {
		walk->reads_set = false;
		plan_in_order(walk);
	}
	if (walk->limits.seeks)
		sort_for_disk(walk);
}
