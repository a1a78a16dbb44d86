/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/readahead.h"

#include <errno.h>

#include "model/interleaved.h"
#include "model/unconsumed.h"

#define MAX_READERS 16384
/* The unconsumed rule's smallest window: the default of the policy's readahead_min. */
#define UNCONSUMED_MIN_BYTES (16 * KIB)
/* A stream counts as still running if it read within this time of the recording's last access. */
#define STILL_RUNNING_NS (250 * NS_PER_MS)

struct reader {
	struct recent_node node;
	struct ondemand_window window;
	struct unconsumed_reader unconsumed;
	uint64_t previous_end; /* the page after its last read, or 0 */
	uint64_t last_window;
	struct file_access last_access;
	bool streaming; /* its latest window came from a marker */
};

/* The state needed while one access is simulated. */
struct serving {
	struct readahead *readahead;
	const struct file_access *access;
	struct reader *reader;
	uint32_t max_pages;
	uint32_t io_pages; /* the device's largest request */
};

const char *algorithm_name(unsigned int algorithm)
{
	static const char *const names[] = { [ALGORITHM_ON_DEMAND] = "on-demand",
					     [ALGORITHM_INTERLEAVED] = "interleaved",
					     [ALGORITHM_UNCONSUMED] = "unconsumed" };

	return algorithm < ARRAY_SIZE(names) ? names[algorithm] : NULL;
}

void readahead_init(struct readahead *readahead, const struct survey *survey,
		    enum algorithm algorithm, uint64_t memory_bytes)
{
	*readahead = (struct readahead){ .survey = survey,
					 .algorithm = algorithm,
					 .max_read_pages = UINT64_MAX };
	cache_init(&readahead->cache, memory_bytes >> survey->page_shift);
	recent_init(&readahead->readers, MAX_READERS, sizeof(struct reader));
	for (size_t i = 0; i < survey->devices_count; i++)
		disk_init(&readahead->disks[i], &survey->devices[i].speed);
}

void readahead_clear(struct readahead *readahead)
{
	cache_clear(&readahead->cache);
	recent_clear(&readahead->readers);
}

static enum page_state state_of(const struct serving *serving, uint64_t index)
{
	return cache_state(&serving->readahead->cache, serving->access->inode_id, index);
}

static bool holds(const void *serving, uint64_t index)
{
	return state_of(serving, index) != PAGE_MISSING;
}

/* Reads the window's missing pages. Like the kernel, it sets no marker on a page already cached. */
static int fetch(const struct serving *serving, struct ondemand_window window, bool async)
{
	const struct file_access *access = serving->access;
	struct disk *disk = &serving->readahead->disks[access->device];
	uint64_t pages = MIN(window.pages, minus(access->file_pages, window.start));
	struct disk_window read = { .inode_id = access->inode_id,
				    .start = window.start,
				    .end = window.start + pages,
				    .async = async };
	uint32_t run_pages = 0;

	for (uint64_t index = read.start; index < read.end; index++) {
		if (holds(serving, index)) {
			run_pages = 0;
			continue;
		}
		if (serving->readahead->read_pages++ == serving->readahead->max_read_pages)
			return -EDQUOT;
		read.bytes += UINT64_C(1) << serving->readahead->survey->page_shift;
		read.ios += run_pages++ % serving->io_pages == 0;
		if (cache_add(&serving->readahead->cache, access->inode_id, index,
			      index == ondemand_marker(&window), &disk->account))
			return -ENOMEM;
	}
	if (!read.ios)
		return 0;
	disk_read(disk, &read, &serving->reader->last_window);
	serving->reader->streaming = async;
	return 0;
}

static struct ondemand_window choose_on_demand(const struct serving *serving,
					       const struct ondemand_access *access)
{
	const struct interleaved_cache cache = { holds, serving };
	struct ondemand_window *window = &serving->reader->window;
	/* A read larger than the file's limit may get a window up to the device's request size. */
	uint32_t max_pages = MAX(serving->max_pages, MIN(access->request_pages, serving->io_pages));

	/* The kernel does not shrink such a window again when its reader reaches the marker. */
	if (access->at_marker && access->index == ondemand_marker(window))
		max_pages = MAX(max_pages, window->pages);
	if (serving->readahead->algorithm == ALGORITHM_ON_DEMAND)
		return ondemand_step(window, access, max_pages);
	if (ondemand_classify(window, access, max_pages) == ONDEMAND_RANDOM &&
	    interleaved_from_history(window, access, max_pages, &cache))
		return *window;
	return interleaved_step(window, access, max_pages, &cache);
}

/*
 * Returns the window to read when the reader finds page @index missing or marked. @request_pages is
 * how much of its request remains, starting at @index.
 */
static struct ondemand_window choose(const struct serving *serving, uint64_t index,
				     uint32_t request_pages, bool at_marker)
{
	const struct file_access *file = serving->access;
	uint64_t previous_end = serving->reader->previous_end;
	struct ondemand_access access = { index, request_pages, at_marker,
					  previous_end && index - (previous_end - 1) <= 1 };

	if (!serving->max_pages)
		return (struct ondemand_window){ .start = index, .pages = !at_marker };
	if (file->hints & FILE_HINT_RANDOM)
		return (struct ondemand_window){ .start = index,
						 .pages = at_marker ? 0 : request_pages };
	if (file->kind == FILE_ACCESS_READ)
		return choose_on_demand(serving, &access);
	if (!at_marker && !(file->hints & FILE_HINT_SEQUENTIAL))
		return serving->reader->window = ondemand_read_around(index, serving->max_pages);
	access.request_pages = serving->max_pages;
	return choose_on_demand(serving, &access);
}

/* The unconsumed algorithm uses no markers. It reads ahead only when a request misses. */
static int fetch_by_unconsumed(const struct serving *serving, uint64_t first, uint32_t pages)
{
	uint64_t min_pages = MAX(UNCONSUMED_MIN_BYTES >> serving->readahead->survey->page_shift, 1);
	uint32_t max_pages = serving->access->hints & FILE_HINT_RANDOM ? 0 : serving->max_pages;
	uint32_t served = 0, ahead;

	while (served < pages && holds(serving, first + served))
		served++;
	ahead = unconsumed_request(&serving->reader->unconsumed, first, pages, served, min_pages,
				   max_pages);
	return fetch(serving, (struct ondemand_window){ first + served, pages - served + ahead, 0 },
		     false);
}

static int serve(const struct serving *serving, uint64_t first, uint32_t pages)
{
	struct cache *cache = &serving->readahead->cache;
	int result = 0;

	if (serving->readahead->algorithm == ALGORITHM_UNCONSUMED)
		result = fetch_by_unconsumed(serving, first, pages);
	for (uint32_t done = 0; done < pages && !result; done++) {
		uint64_t index = first + done;

		if (!holds(serving, index))
			result = fetch(serving, choose(serving, index, pages - done, false), false);
		if (!result && state_of(serving, index) == PAGE_MARKED)
			result = fetch(serving, choose(serving, index, pages - done, true), true);
		/* A read that continues within the same page does not count as a second access. */
		if (index + 1 != serving->reader->previous_end)
			cache_use(cache, serving->access->inode_id, index);
	}
	if (serving->access->kind == FILE_ACCESS_READ)
		serving->reader->previous_end = first + pages;
	cache_reclaim(cache);
	return result;
}

static uint32_t pages_of(const struct survey *survey, uint64_t kb)
{
	return MIN(kb * KIB >> survey->page_shift, ACCESS_MAX_PAGES);
}

int readahead_access(const struct file_access *access, void *context)
{
	struct readahead *readahead = context;
	const struct survey *survey = readahead->survey;
	uint32_t pages = MIN(access->pages, minus(access->file_pages, access->index));
	uint32_t io_pages = pages_of(survey, survey->devices[access->device].max_sectors_kb);
	struct serving serving = {
		.readahead = readahead,
		.access = access,
		.max_pages = pages_of(survey, readahead->read_ahead_kb[access->device]),
	};
	int result = 0;

	if (access->kind == FILE_ACCESS_DROP) {
		for (uint32_t i = 0; i < access->pages; i++)
			cache_drop(&readahead->cache, access->inode_id, access->index + i);
		return 0;
	}
	serving.io_pages = io_pages ? io_pages : MAX(serving.max_pages, 1);
	serving.reader = recent_use(&readahead->readers, access->reader_id);
	if (!serving.reader)
		return -ENOMEM;
	serving.reader->last_access = *access;
	readahead->now_ns = access->time_ns;
	if (access->kind == FILE_ACCESS_READ)
		return serve(&serving, access->index, pages);
	if (access->kind == FILE_ACCESS_WILLNEED) {
		result = fetch(&serving, (struct ondemand_window){ access->index, pages, 0 }, true);
		cache_reclaim(&readahead->cache);
		return result;
	}
	for (uint32_t i = 0; i < pages && !result; i++)
		result = serve(&serving, access->index + i, 1);
	return result;
}

void readahead_finish(struct readahead *readahead)
{
	const struct reader *reader;

	table_for_each(&readahead->readers.table, reader) {
		const struct file_access *last = &reader->last_access;
		uint64_t end = reader->window.start + reader->window.pages;
		uint64_t index = last->index + last->pages;

		if (!reader->streaming ||
		    minus(readahead->now_ns, last->time_ns) > STILL_RUNNING_NS ||
		    minus(end, index) > 2 * (uint64_t)reader->window.pages)
			continue;
		for (; index < end; index++)
			readahead->disks[last->device].pending_pages +=
				cache_is_unused(&readahead->cache, last->inode_id, index);
	}
}
