/* SPDX-License-Identifier: GPL-2.0-only */
/* Smaller windows for random readers, whose readahead is evicted unread. */
#include <inttypes.h>
#include <stdio.h>

#include "decide/readahead/tuned.h"
#include "model/unconsumed.h"

/*
 * Waste is judged over at least REVIEW_WINDOWS windows, and acted on if it exceeds a third of what
 * was read.
 */
#define REVIEW_WINDOWS 8
#define WASTE_SHARE 3
/* Counting restarts after this many windows, so that old reads do not hide new waste. */
#define REVIEW_MAX_WINDOWS 32768
/*
 * outgrows_memory() decides only once the expected overlap with cached pages amounts to this many
 * windows.
 */
#define EXPECTED_OVERLAPS 16
/*
 * A working set is too large for memory if its windows show under a fifth of the expected overlap.
 * One that fits shows about half of it.
 */
#define OVERLAP_SHARE 5
/*
 * A file must have been non-sequential for this long to be treated as random. Many streams that
 * restart at the same time look random for about this long.
 */
#define NOT_FORWARD_NS (300 * NS_PER_MS)

/*
 * The speed of random readers is measured in cache misses. A smaller window changes which misses
 * read ahead, so every miss of a file counts, both before and after a change. Files that do not
 * read ahead at all are left out, since they would only dilute the result.
 */
static void count_miss(struct tuning *tuning, struct tuned_file *tuned,
		       const struct window_event *window)
{
	if (window->pages > window->request_pages)
		tuned->read_ahead_ns = tuning_now_ns(tuning);
	if (tuned->want.reason == REASON_WASTE ||
	    tuning_within(tuning, tuned->read_ahead_ns, BUSY_FILE_NS))
		experiment_add(&tuned->device->shrinking, 1, window->head.time_ns);
}

/* No experiment checks these changes: they reuse a verified size, or restore the original. */
void waste_observe(struct tuning *tuning, struct tuned_file *tuned,
		   const struct window_event *window, const struct step *step)
{
	const struct read_file *file = tuned->file;
	enum pattern pattern = file->access.votes.pattern;
	bool mapped = file->state.flags & WINDOW_MAPPED;
	uint64_t now_ns = tuning_now_ns(tuning);

	if (pattern_is_forward(pattern))
		tuned->forward_ns = now_ns;
	else if (step->jump)
		count_miss(tuning, tuned, window);
	if (window->trigger == TRIGGER_FAULT && pattern == PATTERN_RANDOM)
		tuned->device->random_mapping_ns = now_ns;
	if (!tuned_file_may_change(tuning, tuned) ||
	    decide_lost_events_since(tuning->decide, minus(now_ns, NOT_FORWARD_NS)))
		return;
	if (pattern_is_forward(pattern) && tuned->want.reason == REASON_WASTE && !tuned->on_trial)
		tuned_file_end(tuning, tuned, "it is no longer read at random");
	if (pattern != PATTERN_RANDOM ||
	    (!mapped && tuning_within(tuning, tuned->forward_ns, NOT_FORWARD_NS)))
		return;
	if (tuned->random_pages && tuned->want.pages > tuned->random_pages)
		tuned_file_change(
			tuning, tuned, tuned->random_pages, REASON_WASTE, false,
			"it is read at random again, and this size ended its waste before");
	else if (tuned->want.pages > tuned->base_pages &&
		 (tuned->want.reason == REASON_STREAM || mapped))
		tuned_file_end(tuning, tuned,
			       "it is read at random, and has a window meant for a stream");
}

/*
 * Whether the working set is larger than memory. On average, a random window is already cached to
 * the same extent as the working set as a whole. So if new windows overlap few cached pages, the
 * working set is large.
 */
static bool outgrows_memory(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	uint64_t memory_bytes = file->state.memory_limit_mib ?
					file->state.memory_limit_mib * MIB :
					tuning->decide->host->start.memory_bytes;
	double memory = tuning_pages(tuning, memory_bytes),
	       cached = (double)file->state.cached_pages;
	double offered = (double)(file->counts.offered_pages - tuned->reviewed.offered_pages);
	double fetched =
		(double)(file->counts.kernel.fetched_pages - tuned->reviewed.fetched_pages);
	double expected = offered * MAX(cached - fetched / 2, cached / 2) / MAX(memory, 1);

	return file->account.scattered && (double)file->state.size_pages > memory &&
	       expected >= EXPECTED_OVERLAPS * (double)file->state.window_pages &&
	       offered - fetched < expected / OVERLAP_SHARE;
}

/*
 * Returns a window just large enough for the pages that are used after a miss, or 0 if too little
 * is wasted to shrink it.
 *
 * Pages that are merely not used yet may be warming the cache. If the working set fits in memory,
 * that is faster in the end than any small window. So only evicted pages count as waste, unless the
 * working set cannot fit.
 */
static uint32_t window_without_waste(const struct tuning *tuning, struct tuned_file *tuned,
				     uint64_t *unused_percent)
{
	const struct file_sample now = tuned_file_sample(tuned), *then = &tuned->reviewed;
	const struct read_file *file = tuned->file;
	uint64_t fetched = now.fetched_pages - then->fetched_pages, jumps = now.jumps - then->jumps;
	uint64_t windows = now.windows - then->windows, useful;
	uint64_t unused = minus(now.wasted_pages + now.pending_pages,
				then->wasted_pages + then->pending_pages);
	uint64_t wasted = outgrows_memory(tuning, tuned) ?
				  unused :
				  MIN(unused, minus(now.wasted_pages, then->wasted_pages));
	uint64_t default_pages = tuning_pages(tuning, DEFAULT_WINDOW_BYTES);
	/* Start from the window that is really read, which can be smaller than the limit. */
	uint64_t actual = MAX(MIN(tuned->want.pages, file->state.window_pages), 1);
	uint64_t pages = UINT64_C(1) << (63 - __builtin_clzll(2 * actual - 1));

	/*
	 * If prefetch has served a file that is read with read(), the unused pages come from
	 * prefetch, so a smaller window would not help. The file's misses are then no measure of
	 * its speed either.
	 */
	if (!(file->state.flags & WINDOW_MAPPED) &&
	    (file->claims.prefetched || now.prefetched_pages != then->prefetched_pages)) {
		tuned->reviewed = now;
		return 0;
	}
	if (windows < REVIEW_WINDOWS || jumps < REVIEW_WINDOWS / 2 || !fetched ||
	    wasted * WASTE_SHARE < fetched || file->state.hint_sequential) {
		if (windows > REVIEW_MAX_WINDOWS)
			tuned->reviewed = now;
		return 0;
	}
	*unused_percent = MIN(unused * 100 / fetched, 100);
	useful = 2 * minus(fetched, unused) / jumps;
	/*
	 * Fault-around hides how much of a mapping is used. So shrink only to the default window
	 * first, and leave going below it to a separate trial.
	 */
	if ((file->state.flags & WINDOW_MAPPED) && actual > 2 * default_pages)
		useful = MAX(useful, default_pages);
	do
		pages = unconsumed_step(pages, tuned->min_pages, tuned->max_pages, UNCONSUMED_LEFT);
	while (pages > useful && pages > tuned->min_pages);
	tuned->reviewed = now;
	return pages < tuned->want.pages ? (uint32_t)pages : 0;
}

void waste_lower_device(struct tuning *tuning, struct tuned_device *device, uint32_t pages,
			uint64_t shrunk_pages, bool retuned)
{
	const struct tuned_file *tuned;
	uint64_t fetched_pages = 0;

	TAILQ_FOREACH(tuned, &device->files, list)
		fetched_pages +=
			tuned->file->counts.kernel.fetched_pages - tuned->sampled.fetched_pages;
	device->wasteful_ns = tuning_now_ns(tuning);
	if (shrunk_pages * 4 >= fetched_pages * 3)
		tuned_device_move(
			tuning, device, false, pages, retuned && device->shrinking.running,
			retuned ?
				"most of what it reads ahead is evicted unused" :
				"most of what it reads ahead is evicted unused; those files cannot be retuned until they are opened again");
}

static bool may_shrink(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return tuned->mode == TUNING_AUTO && tuned->want.pages > tuned->min_pages &&
	       !backoff_holds(&tuned->backoff, tuning_now_ns(tuning)) &&
	       !(file->state.flags & FILE_HINT_RANDOM) &&
	       !pattern_is_forward(file->access.votes.pattern);
}

void waste_review(struct tuning *tuning, struct tuned_device *device)
{
	uint64_t now_ns = tuning_now_ns(tuning), shrunk_pages = 0, percent = 0;
	bool may_try =
		!trial_is_running(device) && experiment_has_baseline(&device->shrinking, now_ns);
	struct tuned_file *tuned;
	uint32_t largest = 0, changed_files = 0;
	char why[96];

	TAILQ_FOREACH(tuned, &device->files, list) {
		const struct read_file *file = tuned->file;
		uint32_t pages = may_try && may_shrink(tuning, tuned) ?
					 window_without_waste(tuning, tuned, &percent) :
					 0;

		if (tuned->want.reason >= REASON_WASTE || (file->state.flags & FILE_NO_DESCRIPTOR))
			device->wasteful_ns = MAX(device->wasteful_ns, file->last_ns);
		if (!pages)
			continue;
		largest = MAX(largest, pages);
		shrunk_pages += file->counts.kernel.fetched_pages - tuned->sampled.fetched_pages;
		snprintf(why, sizeof(why), "%s access leaves %" PRIu64 "%% of what is read unused",
			 pattern_name(file->access.votes.pattern), percent);
		if (tuned_file_may_change(tuning, tuned))
			changed_files +=
				tuned_file_change(tuning, tuned, pages, REASON_WASTE, true, why);
	}
	if (changed_files)
		experiment_begin(&device->shrinking, GOAL_NO_SLOWER, changed_files, now_ns);
	if (largest)
		waste_lower_device(tuning, device, largest, shrunk_pages, changed_files);
}
