/* SPDX-License-Identifier: GPL-2.0-only */
/* What to try next on a device: first end thrashing, then waste, then serve the streams. */
#include <inttypes.h>
#include <stdio.h>

#include "decide/tuned.h"
#include "model/unconsumed.h"
#include "util/text.h"

#define REASON_BYTES 160
#define THRASHING_NS (3 * NS_PER_S)
#define THRASHING_FILES 8
/* Overlaps that a working set small enough to fit would have shown, before their lack counts. */
#define EXPECTED_OVERLAPS 16
/* Waste is judged over at least this many windows, and acted on above a third of what was read. */
#define REVIEW_WINDOWS 8
#define WASTE_SHARE 3
/* A review that finds nothing is closed after this many windows, so old history does not dilute. */
#define REVIEW_MAX_WINDOWS 32768
/* A stream that waits at fewer of its windows than one in this many is limited by something else.
 */
#define WAIT_SHARE 16
/* Fewer windows than this are no ground for growing. */
#define FEWEST_WINDOWS 4
/* All windows in flight together may take one part in this many of the machine's memory. */
#define MEMORY_SHARE 16
/* Nor may they take the device longer than this, since any other request queues behind them. */
#define QUEUE_SECONDS 2

static uint32_t floor_pow2(uint32_t value)
{
	return value ? 1U << (31 - __builtin_clz(value)) : 0;
}

/* The kernel goes beyond the limit for a larger request, and stays under it for a short run. */
static uint32_t working_pages(const struct tuned_file *tuned)
{
	return MAX(MIN(tuned->want.pages, tuned->file->window_pages), 1);
}

static bool may_shrink(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned->mode == TUNING_AUTO && tuned->want.pages > tuned->min_pages &&
	       tuning_now_ns(tuning) >= tuned->shrink_after_ns &&
	       !(tuned->file->flags & FILE_HINT_RANDOM);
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
		tuned->file->counters.fetched_pages - tuned->phase_start.fetched_pages;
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
			tuned->file->counters.fetched_pages - tuned->phase_start.fetched_pages;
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
	return tuning_within(tuning, tuned->file->thrashing_ns, THRASHING_NS) &&
	       tuned->file->thrash_misses > tuned->reviewed.thrash_misses + 1;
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
		files += tuned->file->thrash_misses >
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

/* Streams in one cgroup compete for its memory, so they shrink together, to an equal share. */
static bool propose_against_thrashing(struct tuning *tuning, struct tuned_device *device)
{
	const struct host_cgroup *cgroup = thrashing_cgroup(tuning, device);
	struct shrinking shrinking = { 0 };
	uint64_t streams = 0, room = 0;
	char reason[REASON_BYTES];
	struct tuned_file *tuned;
	uint32_t largest = 0, pages;

	TAILQ_FOREACH(tuned, &device->files, list) {
		if (!competes_in(tuning, tuned, cgroup))
			continue;
		streams += pattern_streams(&tuned->file->votes);
		room += (uint64_t)tuned_file_room(tuned) * pattern_streams(&tuned->file->votes);
		if (may_shrink(tuning, tuned) &&
		    tuned->file->thrash_misses > tuned->reviewed.thrash_misses)
			largest = MAX(largest, tuned->want.pages);
	}
	if (!largest)
		return false;
	/* If they are within their share already, something else is taking the memory. */
	pages = floor_pow2((uint32_t)MIN(room / streams, largest / 2));
	snprintf(
		reason, sizeof(reason),
		"thrashing: readahead is evicted before it is read, and memory holds %s for each of %" PRIu64
		" streams",
		tuning_size(tuning, room / streams), streams);
	TAILQ_FOREACH(tuned, &device->files, list)
		if (competes_in(tuning, tuned, cgroup) && may_shrink(tuning, tuned) &&
		    (tuned->file->thrash_misses || tuned_file_room(tuned) < tuned->want.pages))
			shrink(tuning, tuned,
			       (uint32_t)clamp_u64(pages, tuned->min_pages, tuned->max_pages),
			       MOTIVE_THRASH, reason, &shrinking);
	return conclude_shrinking(tuning, device, TRIAL_THRASH, &shrinking);
}

/*
 * Windows at random places overlap what is cached as much as that covers of the working set. If
 * they overlap far less than they would in one the size of memory, it will not fit.
 */
static bool outgrows_memory(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	uint64_t memory_bytes = file->memory_limit_mib ? file->memory_limit_mib * MIB :
							 tuning->steering->host->start.memory_bytes;
	double memory = tuning_pages(tuning, memory_bytes), cached = (double)file->cached_pages;
	double offered = (double)(file->offered_pages - tuned->reviewed.offered_pages);
	double fetched = (double)(file->counters.fetched_pages - tuned->reviewed.fetched_pages);
	double expected = offered * MAX(cached - fetched / 2, cached / 2) / MAX(memory, 1);

	return file->account.scattered && (double)file->size_pages > memory &&
	       expected >= EXPECTED_OVERLAPS * (double)file->window_pages &&
	       offered - fetched < expected / 3;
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
	uint64_t jumps = now.jumps.amount - then->jumps.amount;
	char reason[REASON_BYTES];

	if (windows < REVIEW_WINDOWS || jumps < REVIEW_WINDOWS / 2 || !fetched ||
	    wasted * WASTE_SHARE < fetched || file->hint_sequential) {
		if (windows > REVIEW_MAX_WINDOWS)
			tuned->reviewed = now;
		return;
	}
	snprintf(reason, sizeof(reason), "%s access leaves %" PRIu64 "%% of what is read unused",
		 pattern_name(file->votes.pattern), MIN(unused * 100 / fetched, 100));
	shrink(tuning, tuned, shrunk(tuned, 2 * minus(fetched, unused) / jumps), MOTIVE_WASTE,
	       reason, shrinking);
}

static bool propose_against_waste(struct tuning *tuning, struct tuned_device *device)
{
	struct shrinking shrinking = { 0 };
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		if (may_shrink(tuning, tuned))
			review_waste(tuning, tuned, &shrinking);
		if (tuned->want.motive >= MOTIVE_WASTE || (tuned->file->flags & FILE_NO_DESCRIPTOR))
			device->wasteful_ns = MAX(device->wasteful_ns, tuned->file->last_ns);
	}
	return conclude_shrinking(tuning, device, TRIAL_WASTE, &shrinking);
}

/* Peers must change together, or a trial would only show one taking from the others. */
static bool is_waiting_stream(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned_file_is_stream(tuning, tuned) && tuned_file_may_change(tuning, tuned) &&
	       tuned->windows_since_wait <
		       (uint64_t)WAIT_SHARE * pattern_streams(&tuned->file->votes);
}

/* Its windows reach the limit, and it does not waste them. */
static bool wants_more(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return is_waiting_stream(tuning, tuned) && file->window_pages > tuned->want.pages / 2 &&
	       tuned->want.pages < tuned->max_pages &&
	       tuning_now_ns(tuning) >= tuned->capped_until_ns &&
	       file->thrash_misses == tuned->phase_start.thrash_misses;
}

static bool is_barred(const struct tuning *tuning, const struct barrier *barrier)
{
	return tuning_now_ns(tuning) < barrier->until_ns;
}

/* Algorithm 5's doubling; twice at once where nobody else can be hurt. */
static uint32_t grown(const struct tuning *tuning, const struct tuned_device *device,
		      uint32_t pages)
{
	uint64_t pages_per_s = device->baseline.stream_pages * KIB /
			       MAX(device->baseline.time_ns / (NS_PER_S / KIB), 1);
	uint64_t limit =
		MIN(tuning_pages(tuning, tuning->steering->host->start.memory_bytes / MEMORY_SHARE),
		    pages_per_s * QUEUE_SECONDS) /
		2 / MAX(device->streams, 1);
	uint64_t next = floor_pow2(MAX(pages, tuning_pages(tuning, MODEST_WINDOW_BYTES) / 2));

	for (int doublings = device->trial_shared ? 1 : 2; doublings; doublings--)
		next = unconsumed_step(next, 1, MAX(floor_pow2((uint32_t)limit), 1),
				       UNCONSUMED_CONSUMED);
	/* What gains nothing with the device to itself gains nothing among others. */
	for (int shared = 0; shared <= device->trial_shared; shared++)
		if (is_barred(tuning, &device->lessons[shared].growth) &&
		    next >= device->lessons[shared].growth.pages)
			return 0;
	return (uint32_t)next;
}

static bool is_nearly_read(const struct read_file *file, uint32_t window_pages)
{
	return file->votes.pattern == PATTERN_SEQUENTIAL &&
	       minus(file->size_pages, file->streams.runs[0].ahead) <
		       (uint64_t)FEWEST_WINDOWS * window_pages;
}

static bool is_too_early_to_grow(const struct tuning *tuning, const struct tuned_device *device,
				 uint32_t pages)
{
	uint64_t room = 0, needed = 0, samples = 0;
	const struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		const struct read_file *file = tuned->file;

		/* A reader that has not shown its pattern yet may be a neighbour, already starved.
		 */
		if (file->votes.pattern == PATTERN_UNKNOWN &&
		    file->jumps.samples > tuned->phase_start.jumps.samples &&
		    !(file->flags & FILE_CLOSED) && !device->trial_shared && file->window_pages > 1)
			return true;
		if (!wants_more(tuning, tuned))
			continue;
		samples += tuned->by_jumps ? 0 : tuned->baseline.samples;
		/* Before reclaim has shown a limit, room only grows: waiting for it saves a trial.
		 */
		room += file->inode->reclaimed ? 0 : tuned_file_room(tuned);
		needed += file->inode->reclaimed ? 0 : MIN(pages, tuned->max_pages);
	}
	return room < needed || samples < FEWEST_WINDOWS;
}

static bool propose_growth(struct tuning *tuning, struct tuned_device *device)
{
	bool brief = device->baseline.brief_pages * 2 > device->baseline.stream_pages &&
		     device->baseline.brief_full_waits >= FEWEST_WINDOWS;
	uint32_t from = brief ? tuned_device_pages(device) : UINT32_MAX, pages, changes = 0;
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (!brief && wants_more(tuning, tuned))
			from = MIN(from, MAX(tuned->want.pages, MIN(tuned->file->window_pages,
								    tuned->file->request_pages)));
	pages = from == UINT32_MAX ? 0 : grown(tuning, device, from);
	if (pages <= from || (!brief && is_too_early_to_grow(tuning, device, pages)))
		return false;
	device->trial_pages = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t room =
			tuned->file->inode->reclaimed ? floor_pow2(tuned_file_room(tuned)) : pages;
		uint32_t own =
			(uint32_t)clamp_u64(MIN(pages, room), tuned->min_pages, tuned->max_pages);

		if (!wants_more(tuning, tuned) || own <= tuned->want.pages ||
		    is_nearly_read(tuned->file, own))
			continue;
		changes +=
			tuned_file_change(tuning, tuned, own, MOTIVE_STREAM, true,
					  "its readahead is consumed and the reader still waits");
		device->trial_pages = MAX(device->trial_pages, own);
	}
	if (brief)
		device->trial_pages = pages;
	if (device->trial_pages)
		changes += tuned_device_follow(
			tuning, device, true, device->trial_pages, true,
			"sequential readers wait at its limit; this is for the files they open next");
	device->kind = TRIAL_GROW;
	device->trial_from_pages = from;
	return changes;
}

static bool propose_yield(struct tuning *tuning, struct tuned_device *device)
{
	const struct lessons *lessons = &device->lessons[true];
	uint32_t floor = tuning_pages(tuning, MODEST_WINDOW_BYTES), from = 0, pages, changes = 0;
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (is_waiting_stream(tuning, tuned) && tuned->want.pages > tuned->min_pages)
			from = MAX(from, working_pages(tuned));
	/* Far from the floor, take two steps at once; or go straight to what was proven. */
	pages = floor_pow2(from) / (from >= 16 * floor ? 4 : 2);
	if (lessons->stream_pages && lessons->stream_pages < pages)
		pages = lessons->stream_pages;
	if (pages < floor || (is_barred(tuning, &lessons->yield) && pages <= lessons->yield.pages))
		return false;
	TAILQ_FOREACH(tuned, &device->files, list)
		if (is_waiting_stream(tuning, tuned) &&
		    tuned->want.pages > MAX(pages, tuned->min_pages))
			changes += tuned_file_change(
				tuning, tuned,
				(uint32_t)clamp_u64(pages, tuned->min_pages, tuned->max_pages),
				MOTIVE_STREAM, true,
				"other readers of the device queue behind its windows");
	device->kind = TRIAL_YIELD;
	device->trial_from_pages = from;
	device->trial_pages = pages;
	return changes;
}

bool proposal_make(struct tuning *tuning, struct tuned_device *device)
{
	struct lessons *lessons;
	uint32_t streams = MAX(device->streams, 1);

	if (tuning_now_ns(tuning) < device->hold_until_ns)
		return false;
	device->trial_shared = tuned_device_is_shared(tuning, device);
	lessons = &device->lessons[device->trial_shared];
	/* What failed for one stream says nothing of sixteen. */
	if (streams > 3 * lessons->barrier_streams || 3 * streams < lessons->barrier_streams)
		*lessons = (struct lessons){ lessons->stream_pages, lessons->streams,
					     .barrier_streams = streams };
	return propose_against_thrashing(tuning, device) || propose_against_waste(tuning, device) ||
	       (device->trial_shared && propose_yield(tuning, device)) ||
	       propose_growth(tuning, device);
}
