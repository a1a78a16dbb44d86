/* SPDX-License-Identifier: GPL-2.0-only */
/* Estimates how long a run would have waited for the replayed pages that it went on to use. */
#include <string.h>

#include "decide/history/run.h"
#include "model/cold_reads.h"
#include "util/text.h"

/* A path lookup in a cold directory reads the directory's inode, and then its entries. */
#define READS_PER_DIRECTORY 2

/*
 * Prices the pages that were both used in @file and @replayed. The kernel would have read them in
 * windows of its default size. A window that follows a wholly used one is read ahead as part of a
 * stream, and any other costs a whole miss.
 */
static double file_wait_ns(const struct device_costs *costs, const struct listed_file *file,
			   const struct page_set *replayed, uint32_t page_shift)
{
	uint64_t window_pages = clamp_u64(DEFAULT_WINDOW_BYTES >> page_shift, 1, GROUP_PAGES / 2);
	uint64_t mask = (UINT64_C(1) << window_pages) - 1, next = UINT64_MAX;
	uint64_t miss_bytes = MIN(file->version.size_bytes, DEFAULT_WINDOW_BYTES);
	const struct page_set *used = &file->pages;
	double wait_ns = 0;

	for (size_t i = 0, place = 0; i < used->count; i++) {
		uint64_t pages = page_group_any(&used->groups[i]) &
				 page_set_seek(replayed, used->groups[i].group, &place);

		for (uint64_t first = 0; first < GROUP_PAGES; first += window_pages) {
			uint64_t start = used->groups[i].group * GROUP_PAGES + first;
			uint64_t count = (uint64_t)__builtin_popcountll(pages >> first & mask);

			if (!count)
				continue;
			wait_ns += start == next ?
					   cold_stream_window_ns(costs, DEFAULT_WINDOW_BYTES) :
					   cold_miss_ns(costs, miss_bytes);
			next = count == window_pages ? start + window_pages : UINT64_MAX;
		}
	}
	return wait_ns;
}

/* Adds the directory of @path to @seen. Returns whether it was new. */
static bool is_new_directory(struct table *seen, const char *path)
{
	const char *slash = strrchr(path, '/');
	char directory[PATH_MAX];
	uint64_t key;

	text_copy(directory, MIN((size_t)(slash ? slash - path : 0) + 1, sizeof(directory)), path);
	key = table_key_of(directory);
	return !table_find(seen, key) && table_add(seen, key, sizeof(struct table_node));
}

/*
 * The bytes over which the replay's reads are spread. A replay of part of a list reads the
 * likeliest pages, so it is taken to have served as many of the used pages as it planned.
 */
static uint64_t priced_bytes(const struct program_run *run)
{
	const struct run_replay *replay = &run->replay;
	const struct run_file *file;
	uint64_t used_pages = 0;

	if (!replay->progress.cut && !replay->order.limits.start_only)
		return replay->progress.planned_bytes;
	table_for_each(&run->files, file)
		used_pages += page_set_count(&file->listed.pages, NULL).any;
	return MAX(replay->progress.planned_bytes, used_pages << run->key.page_shift);
}

void replay_count_savings(struct history *history, struct program_run *run,
			  const struct program_list *list)
{
	const struct replay_progress *progress = &run->replay.progress;
	struct table directories = { 0 };
	double wait_ns = 0, cold_share;

	if (!run->replay.started || run->replay.counted || !progress->planned_bytes)
		return;
	run->replay.counted = true;
	/* What the worker found in the cache, or did not get to, has saved nothing. */
	cold_share = MIN((double)progress->fetched_bytes / (double)priced_bytes(run), 1);
	for (size_t i = 0; i < list->count; i++) {
		const struct run_file *file =
			table_find(&run->files, table_key_of(list->files[i].path));
		const struct host_device *device = devices_find(history, list->files[i].device);
		struct device_costs costs;

		if (!file || !file->listed.pages.count || !device)
			continue;
		costs = cold_costs(&host_learner(history->decide->host, device)->model);
		wait_ns += savings_beyond_overlap_ns(
			&history->decide->savings, list->files[i].path, PRICED_BY_REPLAY,
			cold_share * file_wait_ns(&costs, &file->listed, &list->files[i].pages,
						  run->key.page_shift));
		if (is_new_directory(&directories, list->files[i].path))
			wait_ns += cold_share * READS_PER_DIRECTORY * cold_miss_ns(&costs, 0);
	}
	table_clear(&directories);
	savings_add_by_id(history->decide, run->cgroup_id, wait_ns);
}
