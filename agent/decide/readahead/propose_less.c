/* SPDX-License-Identifier: GPL-2.0-only */
/* Trials of smaller windows, for files whose readahead is evicted unread. */
#include <inttypes.h>
#include <stdio.h>

#include "decide/readahead/tuned.h"
#include "model/unconsumed.h"
#include "util/text.h"

#define REASON_BYTES 160
#define THRASHING_NS (3 * NS_PER_S)
#define THRASHING_FILES 8
/* Below this, requests are so small that no cure for thrashing is faster than the disease. */
#define LEAST_CURE_BYTES (64 * KIB)
/* Overlaps that a working set small enough to fit would have shown, before their lack counts. */
#define EXPECTED_OVERLAPS 16
/* Misses avoid what is cached, so even a set that fits shows only about half of those. */
#define OVERLAP_SHARE 5
/* Waste is judged over at least this many windows, and acted on above a third of what was read. */
#define REVIEW_WINDOWS 8
#define WASTE_SHARE 3
/* A review that finds nothing is closed after this many windows, so old history does not dilute. */
#define REVIEW_MAX_WINDOWS 32768

static bool may_shrink(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned->mode == TUNING_AUTO && tuned->want.pages > tuned->min_pages &&
	       tuning_now_ns(tuning) >= tuned->shrink_after_ns &&
	       !(tuned->file->state.flags & FILE_HINT_RANDOM);
}

/* Halves as algorithm 5 does, as often as it takes to get down to what is of use. */
static uint32_t shrunk(const struct tuned_file *tuned, uint64_t useful_pages)
{
	uint64_t pages = floor_pow2(2 * working_pages(tuned) - 1);

	do
		pages = unconsumed_step(pages, tuned->min_pages, tuned->max_pages, UNCONSUMED_LEFT);
	while (pages > useful_pages && pages > tuned->min_pages);
	return (uint32_t)pages;
}

struct shrinking {
	uint32_t subjects;
	uint32_t largest_pages;
	uint64_t fetched_pages;
};

static void shrink(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages,
		   enum motive motive, const char *reason, struct shrinking *shrinking)
{
	if (pages >= tuned->want.pages)
		return;
	shrinking->largest_pages = MAX(shrinking->largest_pages, pages);
	shrinking->fetched_pages +=
		tuned->file->counts.kernel.fetched_pages - tuned->phase_start.fetched_pages;
	if (tuned_file_may_change(tuning, tuned))
		shrinking->subjects +=
			tuned_file_change(tuning, tuned, pages, motive, true, reason);
	tuned->reviewed = tuned_file_read(tuned);
}

/* The device follows if those files are most of its work, even if none of them can be reached. */
static bool conclude_shrinking(struct tuning *tuning, struct tuned_device *device,
			       enum trial_kind kind, const struct shrinking *shrinking)
{
	const struct tuned_file *tuned;
	uint64_t fetched_pages = 0;

	if (!shrinking->largest_pages)
		return false;
	TAILQ_FOREACH(tuned, &device->files, list)
		fetched_pages +=
			tuned->file->counts.kernel.fetched_pages - tuned->phase_start.fetched_pages;
	device->kind = kind;
	device->wasteful_ns = tuning_now_ns(tuning);
	if (shrinking->fetched_pages * 4 >= fetched_pages * 3)
		tuned_device_follow(
			tuning, device, false, shrinking->largest_pages, shrinking->subjects,
			shrinking->subjects ?
				"most of what it reads ahead is evicted unused" :
				"most of what it reads ahead is evicted unused; those files cannot be retuned until they are opened again");
	return shrinking->subjects;
}

static bool is_thrashing(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuning_within(tuning, tuned->file->thrash.last_ns, THRASHING_NS) &&
	       tuned->file->thrash.misses > tuned->reviewed.thrash_misses + 1;
}

/* Many files that each lose a little show it sooner together than any one does. */
static const struct host_cgroup *thrashing_cgroup(const struct tuning *tuning,
						  const struct tuned_device *device)
{
	const struct tuned_file *tuned;
	uint64_t files = 0;

	TAILQ_FOREACH(tuned, &device->files, list) {
		if (!may_shrink(tuning, tuned))
			continue;
		files += tuned->file->thrash.misses >
			 MAX(tuned->phase_start.thrash_misses, tuned->reviewed.thrash_misses);
		if (is_thrashing(tuning, tuned) || files >= THRASHING_FILES)
			return tuned->file->cgroup;
	}
	return NULL;
}

static bool competes_in(const struct tuning *tuning, const struct tuned_file *tuned,
			const struct host_cgroup *cgroup)
{
	return tuned->file->cgroup == cgroup && tuned->file->inode->reclaimed &&
	       tuned_file_is_stream(tuning, tuned);
}

static bool baseline_thrashed(const struct tuned_device *device)
{
	uint64_t lost_pages = 0, read_pages = 0;
	const struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		lost_pages += thrashed_in_phase(tuned);
		read_pages += thrashed_in_phase(tuned) ? tuned->baseline.amount : 0;
	}
	return is_costly_thrashing(lost_pages, read_pages);
}

/* Streams in one cgroup compete for its memory, so they shrink together, to an equal share. */
bool propose_against_thrashing(struct tuning *tuning, struct tuned_device *device)
{
	const struct host_cgroup *cgroup = thrashing_cgroup(tuning, device);
	bool calm = !device->calm_ns || !baseline_thrashed(device);
	struct shrinking shrinking = { 0 };
	uint64_t streams = 0, room = 0;
	char reason[REASON_BYTES];
	struct tuned_file *tuned;
	uint32_t largest = 0, pages;

	if (calm)
		device->calm_ns = tuning_now_ns(tuning);
	TAILQ_FOREACH(tuned, &device->files, list) {
		if (!competes_in(tuning, tuned, cgroup))
			continue;
		streams += pattern_streams(&tuned->file->access.votes);
		room += (uint64_t)tuned_file_room(tuned) *
			pattern_streams(&tuned->file->access.votes);
		if (may_shrink(tuning, tuned) &&
		    tuned->file->thrash.misses > tuned->reviewed.thrash_misses)
			largest = MAX(largest, tuned->want.pages);
	}
	/*
	 * When reclaim first reaches a cache whose used pages are all active, it takes readahead of
	 * any size, until the lists have found their balance. Only what outlasts that counts.
	 */
	if (!largest || (room / streams >= (uint64_t)AMPLE_ROOM * largest &&
			 tuning_within(tuning, device->calm_ns, THRASHING_NS)))
		return false;
	/* Within their share, what little they still lose is the holes in their old windows. */
	if (room / streams >= largest && calm)
		return false;
	/* If they lose more than that, something else is taking the memory. */
	pages = floor_pow2((uint32_t)MIN(room / streams, largest / 2));
	snprintf(
		reason, sizeof(reason),
		"thrashing: readahead is evicted before it is read, and memory holds %s a stream, for %" PRIu64
		" stream%s",
		tuning_size(tuning, room / streams), streams, streams == 1 ? "" : "s");
	TAILQ_FOREACH(tuned, &device->files, list)
		if (competes_in(tuning, tuned, cgroup) && may_shrink(tuning, tuned) &&
		    (tuned->file->thrash.misses || tuned_file_room(tuned) < tuned->want.pages))
			shrink(tuning, tuned,
			       (uint32_t)clamp_u64(pages, tuned->min_pages, tuned->max_pages),
			       MOTIVE_THRASH, reason, &shrinking);
	return conclude_shrinking(tuning, device, TRIAL_THRASH, &shrinking);
}

bool propose_still_less(struct tuning *tuning, struct tuned_device *device)
{
	uint32_t least = tuning_pages(tuning, LEAST_CURE_BYTES), changes = 0;
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->subject && tuned->want.pages / 2 >= MAX(least, tuned->min_pages))
			changes += tuned_file_change(tuning, tuned, tuned->want.pages / 2,
						     MOTIVE_THRASH, true,
						     "it still thrashes at twice that");
	return changes;
}

/*
 * Windows at random places overlap what is cached as much as that covers of the working set. If
 * they overlap far less than they would in one the size of memory, it will not fit.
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
 * Pages that are merely not used yet may be warming a cache that the working set fits in, which is
 * faster in the end than any small window. So only evictions count, unless it cannot fit.
 */
static void review_waste(struct tuning *tuning, struct tuned_file *tuned,
			 struct shrinking *shrinking)
{
	const struct file_reading now = tuned_file_read(tuned), *then = &tuned->reviewed;
	const struct read_file *file = tuned->file;
	uint64_t fetched = now.fetched_pages - then->fetched_pages,
		 windows = now.windows - then->windows;
	uint64_t unused = minus(now.wasted_pages + now.pending_pages,
				then->wasted_pages + then->pending_pages);
	uint64_t wasted = outgrows_memory(tuning, tuned) ?
				  unused :
				  MIN(unused, minus(now.wasted_pages, then->wasted_pages));
	uint64_t jumps = now.jumps.amount - then->jumps.amount, useful;
	uint32_t modest = tuning_pages(tuning, MODEST_WINDOW_BYTES);
	char reason[REASON_BYTES];

	if (windows < REVIEW_WINDOWS || jumps < REVIEW_WINDOWS / 2 || !fetched ||
	    wasted * WASTE_SHARE < fetched || file->state.hint_sequential) {
		if (windows > REVIEW_MAX_WINDOWS)
			tuned->reviewed = now;
		return;
	}
	snprintf(reason, sizeof(reason), "%s access leaves %" PRIu64 "%% of what is read unused",
		 pattern_name(file->access.votes.pattern), MIN(unused * 100 / fetched, 100));
	useful = 2 * minus(fetched, unused) / jumps;
	/* Fault-around hides how much of a small record is used, so the last step is tried by
	 * itself. */
	if ((file->state.flags & WINDOW_MAPPED) && working_pages(tuned) > 2 * modest)
		useful = MAX(useful, modest);
	shrink(tuning, tuned, shrunk(tuned, useful), MOTIVE_WASTE, reason, shrinking);
}

bool propose_against_waste(struct tuning *tuning, struct tuned_device *device)
{
	struct shrinking shrinking = { 0 };
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		/* read() gets no readahead where it is prefetched for, so that waste has another
		 * cause. */
		if (may_shrink(tuning, tuned) &&
		    (!tuned->file->claims.prefetched || (tuned->file->state.flags & WINDOW_MAPPED)))
			review_waste(tuning, tuned, &shrinking);
		if (tuned->want.motive >= MOTIVE_WASTE ||
		    (tuned->file->state.flags & FILE_NO_DESCRIPTOR))
			device->wasteful_ns = MAX(device->wasteful_ns, tuned->file->last_ns);
	}
	return conclude_shrinking(tuning, device, TRIAL_WASTE, &shrinking);
}
