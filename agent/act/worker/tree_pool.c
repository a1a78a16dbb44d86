/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_pool.h"

#include <errno.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define STACK_BYTES (256 * KIB)
/* Files that a thread takes at once. The data that is needed first is spread over threads. */
#define BATCH_MAX 8
#define JOBS_PER_BATCH_STEP 8
/* Every thread may be listing this much at once. */
#define SMALL_LISTING_BYTES (128 * KIB)
/* Across a shorter gap a disk hardly has to seek. */
#define NEAR_BYTES (256 * KIB)
/* A file is closed after this long, even if its read has not completed. */
#define FLIGHT_MAX_NS (500 * NS_PER_MS)

/* About this many directory entries fill a block, and a listing waits for each block in turn. */
#define ENTRIES_PER_BLOCK 128

struct batch {
	struct tree_job jobs[BATCH_MAX];
	uint64_t costs[BATCH_MAX]; /* reserved in pool->cost_bytes */
	size_t count;
};

bool pool_is_busy(const struct tree_pool *pool)
{
	return pool->running || pool->flight_count || pool->held_count;
}

/* Closes those of the @count oldest handles that no job is using. */
static void release_dirs(struct tree_pool *pool, size_t count)
{
	size_t kept = 0;

	for (size_t i = 0; i < pool->held_count; i++) {
		struct tree_dir *dir = pool->held[i];

		if (i >= count || dir->jobs) {
			pool->held[kept++] = dir;
		} else {
			close(dir->handle);
			dir->handle = 0;
		}
	}
	pool->held_count = kept;
}

/* Gives @dir a handle, looked up through its parent's if that has one. The caller pins @dir. */
static void find_dir(struct tree_pool *pool, struct tree_dir *dir)
{
	int parent = dir->parent ? dir->parent->handle : 0, handle;

	if (dir->handle)
		return;
	/* Pin the parent, or release_dirs() could close its handle while the lock is released. */
	if (parent)
		dir->parent->jobs++;
	pthread_mutex_unlock(&pool->lock);
	handle = parent ? tree_io_find_in(pool->io, parent, strrchr(dir->path, '/') + 1) :
			  tree_io_find(pool->io, dir->path);
	pthread_mutex_lock(&pool->lock);
	if (parent)
		dir->parent->jobs--;
	if (handle < 0)
		return;
	if (dir->handle) {
		close(handle);
		return;
	}
	/* Each thread pins at most three directories, so this always closes some handles. */
	if (pool->held_count == HELD_DIRS_MAX)
		release_dirs(pool, HELD_DIRS_MAX / 4);
	dir->handle = handle;
	pool->held[pool->held_count++] = dir;
}

/*
 * Returns whether @dir has a handle now. A directory with no miss and no listing yet may be a mount
 * point, so it is looked up only through its parent.
 */
static bool hold_dir(struct tree_pool *pool, struct tree_dir *dir)
{
	struct tree_dir *parent = dir->parent;
	bool seen = !parent || dir->misses || dir->listing.by_name;

	if (parent)
		parent->jobs++;
	if (!seen)
		find_dir(pool, parent);
	if (seen || parent->handle)
		find_dir(pool, dir);
	if (parent)
		parent->jobs--;
	return dir->handle;
}

void pool_collect(struct tree_pool *pool)
{
	uint64_t now_ns = monotonic_ns();
	size_t kept = 0;

	for (size_t i = 0; i < pool->flight_count; i++) {
		const struct tree_flight *flight = &pool->flights[i];

		if (!pool->paused && now_ns - flight->since_ns < FLIGHT_MAX_NS &&
		    reader_view_is_reading(flight->fd, flight->last_byte)) {
			pool->flights[kept++] = *flight;
		} else {
			close(flight->fd);
			pool->cost_bytes -= flight->cost_bytes;
		}
	}
	pool->flight_count = kept;
	if (pool->paused || (!pool->running && !kept))
		release_dirs(pool, HELD_DIRS_MAX);
}

/* How long a read of @bytes of @entry would occupy the device, as the size of a transfer. */
static uint64_t cost_of(const struct tree_pool *pool, const struct tree_entry *entry,
			uint64_t bytes)
{
	const struct tree_limits *limits = &pool->walk->limits;

	if (!limits->seeks)
		return MAX(bytes, limits->request_bytes);
	if (entry->disk_byte + entry->fetched_bytes - pool->disk_byte < NEAR_BYTES)
		return bytes;
	return bytes + limits->request_bytes;
}

/* One request may always be in flight, however large, unless the limit is 0. */
static bool fits(const struct tree_pool *pool, uint64_t cost_bytes)
{
	const uint64_t limit = pool->walk->limits.in_flight_bytes;

	return limit && (!pool->cost_bytes || pool->cost_bytes + cost_bytes <= limit);
}

static bool is_needed(const struct tree_pool *pool, const struct tree_job *job)
{
	if (job->kind == JOB_LIST)
		return job->dir->state == DIR_UNLISTED ||
		       (job->dir->state == DIR_LARGE && !pool->listing_large);
	if (job->entry->flags & ENTRY_BUSY)
		return false;
	return job->kind == JOB_LOOK_UP || walk_bytes_to_fetch(pool->walk, job->entry);
}

static uint64_t expected_cost(const struct tree_pool *pool, const struct tree_job *job)
{
	if (job->kind != JOB_READ)
		return pool->walk->limits.request_bytes;
	return cost_of(pool, job->entry, walk_bytes_to_fetch(pool->walk, job->entry));
}

/* Returns the next job that is still needed, or NULL. */
static const struct tree_job *next_job(struct tree_pool *pool)
{
	struct tree_walk *walk = pool->walk;

	while (walk->next_job < walk->job_count && !is_needed(pool, &walk->jobs[walk->next_job]))
		walk->next_job++;
	return walk->next_job < walk->job_count ? &walk->jobs[walk->next_job] : NULL;
}

static bool can_start(struct tree_pool *pool)
{
	const struct tree_job *job = next_job(pool);

	/* On a seeking disk, a second thread would upset the order. */
	return job && !pool->paused && !(pool->walk->limits.seeks && pool->running) &&
	       pool->flight_count + (size_t)(pool->running + 1) * BATCH_MAX <= FLIGHTS_MAX &&
	       fits(pool, expected_cost(pool, job));
}

static void take_batch(struct tree_pool *pool, struct batch *batch)
{
	size_t most = MIN(1 + pool->walk->next_job / JOBS_PER_BATCH_STEP, BATCH_MAX);
	const struct tree_job *job = next_job(pool), first = *job;

	if (first.kind == JOB_LOOK_UP)
		most = BATCH_MAX;
	else if (first.kind == JOB_LIST || pool->walk->limits.seeks)
		most = 1;
	for (batch->count = 0;
	     batch->count < most && job && job->dir == first.dir && job->kind == first.kind;
	     job = next_job(pool)) {
		/* One thread's lookups wait in turn, so together they are one request. */
		uint64_t cost =
			batch->count && job->kind != JOB_READ ? 0 : expected_cost(pool, job);

		if (cost && !fits(pool, cost))
			break;
		if (job->entry)
			job->entry->flags |= ENTRY_BUSY;
		pool->cost_bytes += cost;
		batch->costs[batch->count] = cost;
		batch->jobs[batch->count++] = *job;
		pool->walk->next_job++;
	}
}

/* Whether the calling thread has started a read from a disk since it last asked. */
static bool thread_has_read(void)
{
	static __thread long seen_blocks;
	struct rusage usage;

	if (getrusage(RUSAGE_THREAD, &usage) || usage.ru_inblock == seen_blocks)
		return false;
	seen_blocks = usage.ru_inblock;
	return true;
}

static void list(struct tree_pool *pool, struct tree_dir *dir)
{
	struct tree_walk *walk = pool->walk;
	bool large = dir->state == DIR_LARGE;
	uint64_t room_bytes = walk_index_room(walk) * 2 / 3;
	struct tree_listing listing = { 0 };
	int watch;

	if (!room_bytes) {
		walk_give_up(walk, "its directories take too much memory");
		return;
	}
	if (!large)
		room_bytes = MIN(room_bytes, SMALL_LISTING_BYTES);
	pool->listing_large |= large;
	dir->state = DIR_LISTING;
	if (!tree_io_allows(pool->io, dir->path, "", true) || !hold_dir(pool, dir)) {
		pool->listing_large &= !large;
		dir->state = DIR_REFUSED;
		return;
	}
	walk->report.metadata_reads += thread_has_read();
	if (dir->place != NO_ENTRY)
		__atomic_fetch_add(&dir->parent->listing.entries[dir->place].own_events, 1,
				   __ATOMIC_RELAXED);
	pthread_mutex_unlock(&pool->lock);
	watch = tree_io_list(pool->io, dir->handle, dir->offset, room_bytes, &listing);
	pthread_mutex_lock(&pool->lock);
	if (thread_has_read())
		walk->report.metadata_reads += 1 + listing.count / ENTRIES_PER_BLOCK;
	pool->listing_large &= !large;
	walk->changed = true;
	if (watch < 0)
		dir->state = DIR_REFUSED;
	else if (listing.next_offset && !large)
		dir->state = DIR_LARGE;
	else
		walk_note_listing(walk, dir, &listing, watch);
	listing_release(&listing);
}

static void note_lookup(struct tree_walk *walk, struct tree_entry *entry,
			const struct reader_entry *file)
{
	if (entry->flags & ENTRY_LOOKED_UP)
		return;
	entry->flags |= ENTRY_LOOKED_UP;
	entry->size_bytes = (uint32_t)MIN(file->size_bytes, UINT32_MAX);
	walk->report.inodes += !(entry->flags & ENTRY_TAKEN);
	if (S_ISREG(file->mode) && habits_wants(&walk->habits, entry)) {
		walk->sized_files++;
		walk->sized_bytes += MIN(entry->size_bytes, walk->habits.head_bytes);
	}
	if (!S_ISREG(file->mode))
		entry->flags |= ENTRY_NO_DATA;
}

static void locate(struct tree_pool *pool, struct tree_entry *entry,
		   const struct reader_entry *file)
{
	uint64_t disk_byte = 0;
	int fd;

	pthread_mutex_unlock(&pool->lock);
	fd = tree_io_open(pool->io, file, &entry->own_events);
	if (fd >= 0) {
		disk_byte = tree_io_locate(fd);
		close(fd);
	}
	pthread_mutex_lock(&pool->lock);
	entry->disk_byte = disk_byte;
	entry->flags |= fd < 0 ? ENTRY_NO_DATA : ENTRY_LOCATED;
}

/*
 * Closes @fd or returns it. Returns a descriptor through which the read can be watched, or -1 if
 * the read is over. The O_PATH handle is preferred, because it does not prevent a lease.
 */
static int keep_one_descriptor(struct reader_entry *file, int fd, uint64_t last_byte)
{
	int handle = file->handle;

	if (reader_view_is_reading(handle, last_byte)) {
		close(fd);
		file->handle = -1;
		return handle;
	}
	if (reader_view_is_reading(fd, last_byte))
		return fd;
	close(fd);
	return -1;
}

/* @reserved is the job's part of pool->cost_bytes, which a flight takes over. */
static void fetch(struct tree_pool *pool, struct tree_entry *entry, struct reader_entry *file,
		  uint64_t *reserved)
{
	struct tree_walk *walk = pool->walk;
	uint32_t start = entry->fetched_bytes, bytes = walk_bytes_to_fetch(walk, entry);
	uint64_t cost = cost_of(pool, entry, bytes), piece_bytes = walk->limits.advice_bytes;
	struct tree_flight flight = { -1, start + bytes - 1, cost, monotonic_ns() };
	bool alone = pool->cost_bytes == *reserved, cached = false;
	int fd;

	if (!bytes)
		return;
	/*
	 * The file is larger than estimated and does not fit now. Leave it to the next plan, which
	 * knows its size.
	 */
	if (cost > *reserved && !alone && !fits(pool, cost - *reserved)) {
		walk->changed = true;
		return;
	}
	pool->cost_bytes += cost - *reserved;
	*reserved = cost;
	pthread_mutex_unlock(&pool->lock);
	fd = tree_io_open(pool->io, file, &entry->own_events);
	if (fd >= 0) {
		tree_io_advise(fd, start, bytes, piece_bytes);
		/* Asking also keeps the next lookup from counting these reads as its own. */
		cached = !thread_has_read();
		flight.fd = keep_one_descriptor(file, fd, flight.last_byte);
	}
	pthread_mutex_lock(&pool->lock);
	if (fd < 0) {
		entry->flags |= ENTRY_NO_DATA;
		return;
	}
	walk->report.cached_files += cached && !start;
	walk_note_fetch(walk, entry, bytes);
	walk->changed |= walk_bytes_to_fetch(walk, entry) > 0;
	pool->disk_byte = entry->disk_byte + entry->fetched_bytes;
	if (flight.fd >= 0) {
		pool->flights[pool->flight_count++] = flight;
		*reserved = 0;
	}
}

static void note_failure(struct tree_entry *entry)
{
	entry->flags |= ENTRY_LOOKED_UP | ENTRY_NO_DATA;
}

static void do_file(struct tree_pool *pool, const struct tree_job *job, uint64_t *reserved)
{
	const char *name = listing_name(&job->dir->listing, job->entry);
	struct tree_walk *walk = pool->walk;
	struct tree_entry *entry = job->entry;
	bool locates = walk->limits.seeks && habits_wants(&walk->habits, entry);
	bool directory = entry->flags & ENTRY_DIRECTORY;
	struct reader_entry file;
	int err;

	pthread_mutex_unlock(&pool->lock);
	if (!tree_io_allows(pool->io, job->dir->path, name, directory))
		err = -EPERM;
	else if (job->kind == JOB_READ || locates)
		err = tree_io_look_up(pool->io, job->dir->handle, name, &file);
	else
		err = tree_io_stat(job->dir->handle, name, &file);
	pthread_mutex_lock(&pool->lock);
	walk->report.metadata_reads += thread_has_read();
	if (err) {
		note_failure(entry);
		return;
	}
	note_lookup(walk, entry, &file);
	if (job->kind == JOB_READ)
		fetch(pool, entry, &file, reserved);
	else if (locates && walk_bytes_to_fetch(walk, entry))
		locate(pool, entry, &file);
	if (file.handle >= 0)
		close(file.handle);
}

static void do_files(struct tree_pool *pool, struct batch *batch)
{
	bool held = hold_dir(pool, batch->jobs[0].dir);

	for (size_t i = 0; i < batch->count; i++) {
		if (!held)
			note_failure(batch->jobs[i].entry);
		else if (!pool->paused)
			do_file(pool, &batch->jobs[i], &batch->costs[i]);
		batch->jobs[i].entry->flags &= ~ENTRY_BUSY;
	}
}

static void run_batch(struct tree_pool *pool)
{
	struct tree_dir *dir = next_job(pool)->dir;
	struct batch batch = { 0 };

	take_batch(pool, &batch);
	dir->jobs++;
	pool->running++;
	pool_dispatch(pool);
	if (batch.jobs[0].kind == JOB_LIST)
		list(pool, dir);
	else
		do_files(pool, &batch);
	for (size_t i = 0; i < batch.count; i++)
		pool->cost_bytes -= batch.costs[i];
	pool->running--;
	dir->jobs--;
}

static void *work(void *context)
{
	struct tree_pool *pool = context;

	pthread_mutex_lock(&pool->lock);
	for (;;) {
		while (!can_start(pool))
			pthread_cond_wait(&pool->work, &pool->lock);
		run_batch(pool);
	}
	return NULL;
}

void pool_dispatch(struct tree_pool *pool)
{
	pthread_attr_t attributes;
	pthread_t thread;

	if (!can_start(pool))
		return;
	if (pool->running < pool->threads || pool->threads == POOL_THREADS_MAX) {
		pthread_cond_signal(&pool->work);
		return;
	}
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
	pool->threads += !pthread_create(&thread, &attributes, work, pool);
	pthread_attr_destroy(&attributes);
}
