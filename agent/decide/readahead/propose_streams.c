/* SPDX-License-Identifier: GPL-2.0-only */
/* Trials for healthy streams: larger windows for their sake, smaller ones for their neighbours'. */
#include "decide/readahead/tuned.h"
#include "model/unconsumed.h"

/* A stream that waits at fewer of its windows than one in this many is limited by something else.
 */
#define WAIT_SHARE 16
/* Fewer windows than this are no ground for growing. */
#define FEWEST_WINDOWS 4
/* All windows in flight together may take one part in this many of the machine's memory. */
#define MEMORY_SHARE 16
/* Nor may they take the device longer than this, since any other request queues behind them. */
#define QUEUE_SECONDS 2

/* Peers must change together, or a trial would only show one taking from the others. */
static bool is_waiting_stream(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned_file_is_stream(tuning, tuned) && tuned_file_may_change(tuning, tuned) &&
	       tuned->windows_since_wait <
		       (uint64_t)WAIT_SHARE * pattern_streams(&tuned->file->access.votes);
}

/* Its windows reach the limit, and it does not waste them. */
static bool wants_more(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return is_waiting_stream(tuning, tuned) &&
	       file->state.window_pages > tuned->want.pages / 2 &&
	       tuned->want.pages < MIN(tuned->max_pages, tuned_file_reach(tuned) / 2) &&
	       tuning_now_ns(tuning) >= tuned->capped_until_ns &&
	       file->thrash.misses == tuned->phase_start.thrash_misses;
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
		MIN(tuning_pages(tuning, tuning->decide->host->start.memory_bytes / MEMORY_SHARE),
		    pages_per_s * QUEUE_SECONDS) /
		2 / MAX(device->trial_streams, 1);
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

static bool is_too_early_to_grow(const struct tuning *tuning, const struct tuned_device *device,
				 uint32_t pages)
{
	uint64_t room = 0, needed = 0, samples = 0;
	const struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		const struct read_file *file = tuned->file;

		/* A reader that has not shown its pattern yet may be a neighbour, already starved.
		 */
		if (file->access.votes.pattern == PATTERN_UNKNOWN &&
		    file->access.jumps.samples > tuned->phase_start.jumps.samples &&
		    !(file->state.flags & FILE_CLOSED) && !device->trial_shared &&
		    file->state.window_pages > 1)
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

/* A crowd that never waits will not grow, and must not use up a busy reader's share. */
static uint32_t waiting_streams(const struct tuning *tuning, const struct tuned_device *device)
{
	const struct tuned_file *tuned;
	uint32_t streams = 0;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (is_waiting_stream(tuning, tuned) ||
		    (tuned->want.motive == MOTIVE_STREAM && tuned_file_is_stream(tuning, tuned)))
			streams += pattern_streams(&tuned->file->access.votes);
	return MIN(streams, device->streams);
}

bool propose_growth(struct tuning *tuning, struct tuned_device *device)
{
	bool brief = device->baseline.brief_pages * 2 > device->baseline.stream_pages &&
		     device->baseline.brief_full_waits >= FEWEST_WINDOWS;
	uint32_t from = brief ? tuned_device_pages(device) : UINT32_MAX, pages, changes = 0;
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (!brief && wants_more(tuning, tuned))
			from = MIN(from,
				   MAX(tuned->want.pages, MIN(tuned->file->state.window_pages,
							      tuned->file->state.request_pages)));
	device->trial_streams = brief ? device->streams : waiting_streams(tuning, device);
	pages = from == UINT32_MAX ? 0 : grown(tuning, device, from);
	if (pages <= from || (!brief && is_too_early_to_grow(tuning, device, pages)))
		return false;
	device->trial_pages = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t room = floor_pow2(
			MIN(tuned_file_reach(tuned),
			    tuned->file->inode->reclaimed ? tuned_file_room(tuned) : pages));
		uint32_t own =
			(uint32_t)clamp_u64(MIN(pages, room), tuned->min_pages, tuned->max_pages);

		if (!wants_more(tuning, tuned) || own <= tuned->want.pages)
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

bool propose_yield(struct tuning *tuning, struct tuned_device *device)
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
