/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Chooses one window size for all streams that wait for a device. The device's model computes it,
 * and an experiment checks that reading has become faster.
 */
#include "decide/readahead/tuned.h"

/* The number of streams counts as steady once it has not risen for this long. */
#define ARRIVALS_NS (700 * NS_PER_MS)
/* A file's growth_bound is only displayed, so it is recomputed no more often than this. */
#define NOTE_BOUNDS_NS (500 * NS_PER_MS)

/*
 * Returns the smallest size that exceeds @pages by enough to act on. The margin is hysteresis:
 * computed windows vary with noise, and each retune has a cost. Beside a neighbour it is just more
 * than one step of device_round_window(), or a budget on the edge of a step would flip the window.
 */
static uint64_t clearly_above(const struct tuned_device *device, uint64_t pages)
{
	return device->has_neighbour ? howmany(4 * pages, 3) : howmany(7 * pages, 4);
}

static bool is_clearly_above(const struct tuned_device *device, uint64_t pages, uint64_t other)
{
	return pages >= clearly_above(device, other);
}

/*
 * Shrinking needs a smaller difference than growing does, because a window that is too large wastes
 * memory or delays other readers.
 */
static bool is_worth_shrinking(uint64_t pages, uint64_t wanted_pages)
{
	return 4 * pages >= 5 * wanted_pages;
}

static bool is_worth_a_retune(const struct tuned_file *tuned, uint64_t pages)
{
	return pages < tuned->want.pages ?
		       is_worth_shrinking(tuned->want.pages, pages) :
		       is_clearly_above(tuned->device, pages, tuned->want.pages);
}

static bool may_tune(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned_file_is_stream(tuning, tuned) && tuned_file_may_change(tuning, tuned) &&
	       tuned->want.reason != REASON_WASTE;
}

/* The last result of stream_budget_pages(), which is slow. Most files share one policy. */
struct budget_cache {
	uint64_t budget_ns;
	uint32_t pages;
};

static uint32_t file_budget(const struct tuning *tuning, const struct tuned_file *tuned,
			    struct budget_cache *cache)
{
	if (cache->budget_ns != tuned->budget_ns)
		*cache = (struct budget_cache){ tuned->budget_ns,
						stream_budget_pages(tuning, tuned->device,
								    tuned->budget_ns) };
	return cache->pages;
}

static bool short_files_wait(const struct tuned_device *device)
{
	return tuned_device_reads_short_files(device) && device->short_waits > WINDOWS_PER_RUN;
}

/*
 * Returns the window that the model gives for the device's streams. @present_pages is the smallest
 * limit that any of them has now.
 */
static uint32_t computed_pages(const struct tuning *tuning, const struct tuned_device *device,
			       uint32_t present_pages)
{
	const struct device_learner *learner = host_learner(tuning->decide->host, device->host);
	const struct device_costs costs = device_costs_of(&learner->model);
	uint64_t pages =
		tuning_pages(tuning, device_stream_window_bytes(&costs, device->waiting_streams));

	/* Until the bandwidth has been measured, the model underestimates it, so add a half. */
	if (!learner->model.bandwidth_bytes_per_s)
		pages += pages / 2;
	if (!learner->model.bandwidth_bytes_per_s ||
	    (!tuning_within(tuning, learner->saturated_ns, BUSY_FILE_NS) && pages <= present_pages))
		pages = MAX(pages,
			    device->growth.running ? 0 : (uint64_t)PROBE_FACTOR * present_pages);
	/*
	 * While more streams are starting, a window sized for the first few would delay the rest.
	 * Use the smallest window that makes up for the seeks.
	 */
	if (learner->model.seek_ns && device->waiting_streams > 1 &&
	    tuning_within(tuning, device->streams_rose_ns, ARRIVALS_NS))
		return tuning_pages(tuning, device_round_window(device_seek_window_bytes(&costs)));
	/* Round up to a power of two, or down if it is only just above one. */
	return 1U << MIN(64 - __builtin_clzll(MAX(pages * 7 / 8, 2) - 1), 27);
}

/*
 * Returns the computed window, capped at the largest that any stream is allowed. Returns 0 if no
 * stream's window would clearly grow.
 */
static uint32_t pages_to_try(const struct tuning *tuning, const struct tuned_device *device,
			     struct budget_cache *cache)
{
	uint32_t present = short_files_wait(device) ? tuned_device_pages(device) : UINT32_MAX;
	uint32_t device_budget =
		stream_budget_pages(tuning, device, device->policy.latency_budget_ns);
	uint32_t computed, largest = 0;
	const struct tuned_file *tuned;
	const char *why;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (may_tune(tuning, tuned) && stream_is_waiting(tuned))
			present = MIN(present, MAX(tuned->want.pages, device->stream_pages));
	if (present == UINT32_MAX)
		return 0;
	computed = computed_pages(tuning, device, present);
	if (short_files_wait(device) &&
	    is_clearly_above(device, MIN(computed, device_budget), present))
		largest = MIN(computed, device_budget);
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t budget, pages;

		if (!may_tune(tuning, tuned) || !stream_is_waiting(tuned))
			continue;
		budget = file_budget(tuning, tuned, cache);
		pages = stream_window_pages(tuning, tuned, computed, budget, &why);
		if (is_clearly_above(
			    device, pages,
			    stream_window_pages(tuning, tuned, device->stream_pages, budget, &why)))
			largest = MAX(largest, pages);
	}
	return largest > device->stream_pages ? largest : 0;
}

static bool may_try_growth(struct tuning *tuning, struct tuned_device *device)
{
	struct backoff *backoff = &device->growth_backoff[device->has_neighbour];
	uint64_t now_ns = tuning_now_ns(tuning);

	/*
	 * A failure with few streams does not predict the result with many more, so clear the
	 * backoff.
	 */
	if (device->waiting_streams > PROBE_FACTOR * device->failed_streams &&
	    device->failed_streams)
		*backoff = (struct backoff){ 0 };
	if (decide_lost_events_since(tuning->decide, device->growth.begun_ns))
		experiment_reset(&device->growth);
	return !device->shrinking.running && !backoff_holds(backoff, now_ns) &&
	       experiment_has_baseline(&device->growth, now_ns);
}

/* Gives each of the device's streams its limit. Returns how many files it changed on trial. */
static uint32_t set_windows(struct tuning *tuning, struct tuned_device *device, bool trying,
			    struct budget_cache *cache)
{
	struct budget_shrink shrunk = { 0 }; /* of the largest window */
	struct tuned_file *tuned, *grown = NULL;
	uint32_t changes = 0;

	TAILQ_FOREACH(tuned, &device->files, list) {
		const char *why;
		uint32_t pages;
		bool on_trial;

		if (!may_tune(tuning, tuned))
			continue;
		if (tuned->want.reason == REASON_STREAM && tuned->want.pages > tuned->base_pages &&
		    tuned->want.pages > pattern_run_pages(&tuned->file->access.votes)) {
			tuned_file_end(tuning, tuned,
				       "its runs have become shorter than its window");
			continue;
		}
		pages = stream_window_pages(tuning, tuned, device->stream_pages,
					    file_budget(tuning, tuned, cache), &why);
		if (!is_worth_a_retune(tuned, pages))
			continue;
		if (pages > tuned->want.pages)
			grown = tuned;
		else if (tuned->want.pages >
			 MAX(shrunk.from_pages, file_budget(tuning, tuned, cache)))
			shrunk = (struct budget_shrink){ tuned->budget_ns, tuned->want.pages,
							 pages };
		on_trial = trying && pages > MAX(device->verified_pages, tuned->base_pages) &&
			   (pages > tuned->want.pages || tuned->on_trial);
		if (pages == tuned->base_pages)
			tuned_file_end(tuning, tuned, why);
		else
			changes += tuned_file_change(tuning, tuned, pages, REASON_STREAM, on_trial,
						     why) &&
				   on_trial;
	}
	if (shrunk.from_pages)
		budget_cap_note_shrink(tuning, device, &shrunk);
	if (grown)
		budget_cap_note_growth(tuning, device, grown->budget_ns);
	return changes;
}

/* Returns whether it changed read_ahead_kb on trial. */
static bool set_device(struct tuning *tuning, struct tuned_device *device, bool trying)
{
	uint32_t budget = stream_budget_pages(tuning, device, device->policy.latency_budget_ns);

	if (device->want.pages > device->original_pages && !device->want.fixed &&
	    is_worth_shrinking(device->want.pages, budget))
		tuned_device_move(
			tuning, device, false, MAX(budget, device->original_pages), false,
			"a neighbour waits for the device, and the latency budget allows no more");
	else if (device->stream_pages &&
		 tuning_within(tuning, device->value_used_ns, BUSY_FILE_NS) &&
		 (short_files_wait(device) || device->waiting_streams) &&
		 is_clearly_above(device, MIN(device->stream_pages, budget), device->want.pages))
		return tuned_device_move(
			       tuning, device, true, MIN(device->stream_pages, budget), trying,
			       "sequential readers wait at its limit; this is for the files they open next") &&
		       trying;
	return false;
}

/* Notes, for each stream that waits, what keeps its window from growing enough to matter. */
static void note_bounds(struct tuning *tuning, struct tuned_device *device,
			struct budget_cache *cache)
{
	struct tuned_file *tuned;

	if (tuning_within(tuning, device->bounds_noted_ns, NOTE_BOUNDS_NS))
		return;
	device->bounds_noted_ns = tuning_now_ns(tuning);
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t pages = tuned->want.pages;

		tuned->growth_bound = NULL;
		if (!may_tune(tuning, tuned) || !stream_is_waiting(tuned))
			continue;
		tuned->growth_bound =
			stream_window_bound(tuning, tuned, clearly_above(device, pages),
					    file_budget(tuning, tuned, cache));
		if (!tuned->growth_bound && !trial_is_running(device) &&
		    !is_clearly_above(device, computed_pages(tuning, device, pages), pages))
			tuned->growth_bound = "the device is already saturated";
	}
}

void growth_review(struct tuning *tuning, struct tuned_device *device)
{
	struct budget_cache cache = { .budget_ns = device->policy.latency_budget_ns };
	uint32_t pages = 0, changes;

	budget_cap_review(tuning, device);
	cache.pages = stream_budget_pages(tuning, device, cache.budget_ns);
	if (device->has_neighbour != (cache.pages != UINT32_MAX)) {
		if (device->growth.running)
			trial_abandon(tuning, device,
				      "a neighbour came or went, so it cannot be judged");
		experiment_reset(&device->growth);
		device->has_neighbour = !device->has_neighbour;
	}
	if (device->growth.running || may_try_growth(tuning, device))
		pages = pages_to_try(tuning, device, &cache);
	/*
	 * During a trial, the larger window may show the device to be faster than the model had it.
	 * Raise the window again only if that would at least double it.
	 */
	if (device->growth.running && pages < 2 * device->stream_pages)
		pages = 0;
	if (!device->growth.running)
		device->verified_pages = device->stream_pages;
	device->stream_pages = pages ?: device->stream_pages;
	changes = set_windows(tuning, device, pages || device->growth.running, &cache);
	changes += set_device(tuning, device, pages || device->growth.running);
	if (pages && changes && tuning->actor) {
		if (!device->growth.running) {
			device->growth_streams = MAX(device->waiting_streams, 1);
			device->baseline_ns = device->growth.begun_ns;
		}
		experiment_begin(&device->growth, GOAL_FASTER, MAX(device->waiting_streams, 1),
				 tuning_now_ns(tuning));
	} else if (!device->growth.running) {
		device->stream_pages = device->verified_pages;
	} else if (device->recent_streams > device->growth.streams) {
		/* Restart the measurement, since the new streams have yet to ramp up. */
		experiment_begin(&device->growth, GOAL_FASTER, device->recent_streams,
				 tuning_now_ns(tuning));
	}
	note_bounds(tuning, device, &cache);
}
