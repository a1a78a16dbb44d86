/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Smaller windows for streams whose readahead is evicted before they reach it. Windows must fit in
 * memory whatever the speed, so no experiment checks these changes.
 */
#include <inttypes.h>
#include <stdio.h>

#include "decide/readahead/tuned.h"
#include "model/unconsumed.h"
#include "util/text.h"

/* Thrashing is costly if more than one page in this many is read twice. */
#define COSTLY_SHARE 4
/*
 * Rereads that stop within this time do not count as lasting thrashing. They have two harmless
 * causes: a cgroup's first reclaim evicts readahead of any size, and after a shrink the streams
 * still miss the pages that were evicted from their old windows.
 */
#define LASTING_NS (3 * NS_PER_S)
/*
 * If this many files have a reread in one sampling period, they are thrashing, even if each had
 * only one.
 */
#define THRASHING_FILES 8
/*
 * Windows are not shrunk below this: smaller requests would cost more than reading some pages
 * twice.
 */
#define SMALLEST_BYTES (64 * KIB)

static bool has_reread(const struct tuned_file *tuned)
{
	return tuned->file->thrash.misses >
	       MAX(tuned->sampled.thrash_misses, tuned->reviewed.thrash_misses);
}

/* Returns a thrashing file, or NULL. Sets @costly if a large share of pages is read twice. */
static const struct read_file *find_thrashing(const struct tuning *tuning,
					      const struct tuned_device *device, bool *costly)
{
	uint64_t files = 0, lost_pages = 0, read_pages = 0;
	const struct read_file *found = NULL;
	const struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		const struct read_file *file = tuned->file;

		if (tuned->mode != TUNING_AUTO || !has_reread(tuned))
			continue;
		lost_pages += file->thrash.pages - tuned->sampled.thrashed_pages;
		read_pages += file->access.progress.amount - tuned->sampled.progress_pages;
		if (++files >= THRASHING_FILES ||
		    (tuning_within(tuning, file->thrash.last_ns, LASTING_NS) &&
		     file->thrash.misses > tuned->reviewed.thrash_misses + 1))
			found = file;
	}
	*costly = lost_pages * COSTLY_SHARE > read_pages;
	return found;
}

static bool competes_with(const struct tuning *tuning, const struct tuned_file *tuned,
			  const struct read_file *thrashing)
{
	const struct read_file *file = tuned->file;

	return file->cgroup == thrashing->cgroup && file->inode->reclaimed &&
	       tuned->mode == TUNING_AUTO && tuned_file_is_stream(tuning, tuned);
}

/* Streams in one cgroup compete for its memory, so they shrink together, to an equal share. */
static void shrink_all(struct tuning *tuning, struct tuned_device *device,
		       const struct read_file *thrashing, uint32_t pages, const char *why)
{
	uint64_t fetched_pages = 0;
	struct tuned_file *tuned;
	bool retuned = false;

	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t own = (uint32_t)clamp_u64(pages, tuned->min_pages, tuned->max_pages);

		if (!competes_with(tuning, tuned, thrashing) || own >= tuned->want.pages)
			continue;
		fetched_pages +=
			tuned->file->counts.kernel.fetched_pages - tuned->sampled.fetched_pages;
		tuned->reviewed = tuned_file_sample(tuned);
		if (!tuned_file_may_change(tuning, tuned) ||
		    !tuned_file_change(tuning, tuned, own, REASON_THRASH, false, why))
			continue;
		retuned = true;
		tuned->thrash_pages = own;
		backoff_fail(&tuned->backoff, tuning_now_ns(tuning), BACKOFF_EXPERIMENT_NS);
	}
	waste_lower_device(tuning, device, pages, fetched_pages, retuned);
	experiment_reset(&device->growth);
	device->not_thrashing_ns = tuning_now_ns(tuning);
}

void thrashing_review(struct tuning *tuning, struct tuned_device *device)
{
	uint32_t largest = 0, smallest = tuning_pages(tuning, SMALLEST_BYTES), pages;
	uint64_t streams = 0, memory_pages = 0;
	const struct read_file *thrashing;
	const struct tuned_file *tuned;
	char why[160];
	bool costly;

	thrashing = find_thrashing(tuning, device, &costly);
	if (!costly || !device->not_thrashing_ns)
		device->not_thrashing_ns = tuning_now_ns(tuning);
	if (!thrashing)
		return;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t own = pattern_streams(&tuned->file->access.votes);

		if (!competes_with(tuning, tuned, thrashing))
			continue;
		streams += own;
		memory_pages += (uint64_t)stream_memory_pages(tuning, tuned) * own;
		largest = MAX(largest, has_reread(tuned) ? tuned->want.pages : 0);
	}
	if (!streams || largest <= smallest)
		return;
	pages = (uint32_t)device_round_window(memory_pages / streams);
	/*
	 * By this estimate the present windows roughly fit in memory. Halve them only if costly
	 * thrashing continues nevertheless.
	 */
	if (pages > largest / 2) {
		if (tuning_within(tuning, device->not_thrashing_ns, LASTING_NS))
			return;
		pages = (uint32_t)unconsumed_step(largest, 1, largest, UNCONSUMED_LEFT);
	}
	if (device->growth.running) {
		trial_abandon(tuning, device, "it began to thrash");
		backoff_fail(&device->growth_backoff[device->has_neighbour], tuning_now_ns(tuning),
			     BACKOFF_EXPERIMENT_NS);
	}
	snprintf(
		why, sizeof(why),
		"thrashing: readahead is evicted before it is read, and memory holds %s a stream, for %" PRIu64
		" stream%s",
		tuning_size(tuning, memory_pages / streams), streams, streams == 1 ? "" : "s");
	shrink_all(tuning, device, thrashing, MAX(pages, smallest), why);
}
