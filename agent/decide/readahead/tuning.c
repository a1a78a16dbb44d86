/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/readahead/tuned.h"
#include "util/text.h"

/* Waste and thrashing are judged over at least this long: two ticks. */
#define SAMPLE_NS (90 * NS_PER_MS)
/*
 * A review visits all of a device's files, at about half a microsecond each. Reviews are spaced by
 * the number of files, so that they take about 1% of a core however many there are.
 */
#define REVIEW_GAP_PER_FILE_NS (40 * NS_PER_US)
#define LEAST_REVIEW_GAP_NS (4 * NS_PER_MS)
/* A window size that an experiment has verified is forgotten after this long without a stream. */
#define VERIFIED_NS (600 * NS_PER_S)

void tuning_release(struct tuning *tuning)
{
	struct tuned_device *device;
	struct read_file *file;

	tuning->actor = NULL;
	table_for_each(&tuning->reads->files, file)
		tuning_forget(tuning, file);
	table_for_each(&tuning->devices, device)
		table_clear(&device->memory_groups);
	table_clear(&tuning->devices);
	table_clear(&tuning->memory_groups);
}

void tuning_forget(struct tuning *tuning, struct read_file *file)
{
	if (file->claims.tuning)
		tuned_file_free(tuning, file->claims.tuning);
}

void tuning_forget_device(struct tuning *tuning, const struct host_device *host)
{
	struct tuned_device *device = table_find(&tuning->devices, host->node.key);

	if (!device)
		return;
	/* A device removed during this tick still has actions and a journal entry to close. */
	tuned_device_check(tuning, device);
	streams_uncount(tuning, device);
	table_delete(&tuning->devices, device);
}

bool tuning_has_changed(const struct read_file *file)
{
	const struct tuned_file *tuned = file->claims.tuning;

	return tuned && tuned->have_pages != tuned->base_pages;
}

void tuning_pause(struct tuning *tuning, const struct table *unreachable, const char **path)
{
	const struct tuning_actor *actor = tuning->actor;
	struct tuned_device *device;
	struct read_file *file;

	/* Without an actor, freeing a file keeps its journal entry, which the caller will undo. */
	tuning->actor = NULL;
	table_for_each(&tuning->reads->files, file) {
		struct tuned_file *tuned = file->claims.tuning;

		if (tuned && table_find(unreachable, file->cookie)) {
			file->state.flags |= FILE_NO_DESCRIPTOR;
			tuned->in_flight = false;
			*path = file->path;
		} else if (tuned) {
			action_log_outcome(&tuning->decide->action_log, tuned->want.action,
					   OUTCOME_ENDED, DECIDE_PAUSED_TEXT "; back to %s",
					   tuning_size(tuning, tuned->base_pages));
			tuned_file_free(tuning, tuned);
		}
	}
	tuning->actor = actor;
	table_for_each(&tuning->devices, device) {
		tuned_device_end(tuning, device, OUTCOME_ENDED,
				 DECIDE_PAUSED_TEXT "; the original returns");
		trial_abandon(tuning, device, DECIDE_PAUSED_TEXT);
		experiment_reset(&device->growth);
		experiment_reset(&device->shrinking);
	}
}

static bool may_decide(const struct tuning *tuning, const struct tuned_device *device)
{
	return tuning_now_ns(tuning) >= device->hold_until_ns && !tuning->decide->paused &&
	       !decide_lost_events_since(tuning->decide, device->sampled_ns);
}

static uint64_t review_gap_ns(const struct tuned_device *device)
{
	return device->file_count * REVIEW_GAP_PER_FILE_NS;
}

static void review_streams(struct tuning *tuning, struct tuned_device *device)
{
	device->review_due = false;
	device->reviewed_ns = tuning_now_ns(tuning);
	if (may_decide(tuning, device))
		growth_review(tuning, device);
}

/*
 * Sets the device's value first. A retune works by briefly setting read_ahead_kb, so files that
 * want the same value as the device then need no second write.
 */
static void apply(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned;

	tuned_device_apply(tuning, device);
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned_file_apply(tuning, tuned);
}

void tuning_window(struct tuning *tuning, struct read_file *file, const struct window_event *window,
		   const struct step *step)
{
	struct tuned_device *device;
	struct tuned_file *tuned;
	uint32_t pages;

	if (!step->stream || tuning->decide->paused ||
	    (window_is_late(window) && !file->claims.tuning))
		return;
	device = file->claims.tuning ? file->claims.tuning->device :
				       tuned_device_get(tuning, file->device);
	tuned = device ? tuned_file_get(tuning, device, file, window) : NULL;
	if (!tuned)
		return;
	pages = tuned->want.pages;
	tuned_file_see_limit(tuning, tuned, window, step);
	streams_observe(tuning, tuned, window, step);
	waste_observe(tuning, tuned, window, step);
	/* Review now: a short job would lose much of its gain by waiting for the next tick. */
	if (device->review_due && !device->gone && device->policy_generation &&
	    !tuning_within(tuning, device->reviewed_ns,
			   MAX(review_gap_ns(device), LEAST_REVIEW_GAP_NS))) {
		streams_count(tuning, device);
		review_streams(tuning, device);
		apply(tuning, device);
	} else if (tuned->want.pages != pages) {
		tuned_file_apply(tuning, tuned);
	} else {
		return;
	}
	if (tuning->actor)
		tuning->actor->flush(tuning->actor->context);
}

static void review_sample(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned;

	if (may_decide(tuning, device)) {
		thrashing_review(tuning, device);
		waste_review(tuning, device);
	}
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned->sampled = tuned_file_sample(tuned);
	device->sampled_ns = tuning_now_ns(tuning);
	device->read_pages -= howmany(device->read_pages, 4);
	device->short_pages -= howmany(device->short_pages, 4);
	device->short_waits -= device->read_pages ? device->short_waits / 8 : device->short_waits;
}

static void tick_device(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned, *next;

	tuned_device_check(tuning, device);
	/* A change on trial may be doing harm, so its verdict is never put off. */
	if (!device->gone && !trial_is_running(device) &&
	    tuning_within(tuning, device->files_ticked_ns, review_gap_ns(device))) {
		budget_claim(tuning->decide, device->host, BUDGET_READAHEAD,
			     device->waiting_streams);
		tuned_device_apply(tuning, device);
		return;
	}
	device->files_ticked_ns = tuning_now_ns(tuning);
	for (tuned = TAILQ_FIRST(&device->files); tuned; tuned = next) {
		next = TAILQ_NEXT(tuned, list);
		tuned_file_tick(tuning, tuned);
	}
	if (device->gone) {
		streams_uncount(tuning, device);
		return;
	}
	streams_count(tuning, device);
	budget_claim(tuning->decide, device->host, BUDGET_READAHEAD, device->waiting_streams);
	trial_tick(tuning, device);
	if (!tuning_within(tuning, device->stream_ns, VERIFIED_NS))
		device->stream_pages = device->failed_streams = 0;
	if (!tuning_within(tuning, device->sampled_ns, SAMPLE_NS))
		review_sample(tuning, device);
	review_streams(tuning, device);
	apply(tuning, device);
}

void tuning_event(struct tuning *tuning, const struct event *event)
{
	struct host_device *host;

	if (event->type != EVENT_TICK)
		return;
	table_for_each(&tuning->decide->host->devices, host) {
		struct tuned_device *device = tuned_device_get(tuning, host);

		if (device)
			tick_device(tuning, device);
	}
	if (tuning->actor)
		tuning->actor->flush(tuning->actor->context);
}

uint32_t tuning_base_pages(const struct read_file *file)
{
	return file->claims.tuning ? file->claims.tuning->base_pages : 0;
}

bool tuning_is_busy(const struct tuning *tuning)
{
	const struct tuned_device *device;

	table_for_each(&tuning->devices, device)
		if (trial_is_running(device))
			return true;
	return false;
}
