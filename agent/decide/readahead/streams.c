/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Windows for sequential readers. The device's model gives one size for all streams that wait, and
 * an experiment checks it. Each file gets that size within its own bounds: the memory that its
 * streams share, the length of its runs, its policy, and the latency budget.
 */
#include <inttypes.h>
#include <stdio.h>

#include "decide/readahead/tuned.h"
#include "util/text.h"

/* A stream that waits at fewer than one in this many of its windows is not held up by the device.
 */
#define WAIT_SHARE 16
/* A file that is this small, and this new, ends before a retune would pay. */
#define SHORT_FILE_BYTES (64 * MIB)
#define SHORT_FILE_NS (500 * NS_PER_MS)
/* Where a stream ends, up to two windows stay unread, so it needs this many to gain. */
#define WINDOWS_PER_RUN 3
/* Windows in flight take at most this part of the machine's memory, or half of a cgroup's limit. */
#define MEMORY_SHARE 16
/* Until a device has been saturated its bandwidth is a lower bound, so windows grow this much. */
#define PROBE_FACTOR 4
/* A paced reader can take this long over a large window, and is a stream all that time. */
#define PACED_NS (10 * NS_PER_S)
/* The number of streams counts as steady once it has not risen for this long. */
#define ARRIVALS_NS (700 * NS_PER_MS)

/* The streams that share one memory limit. */
struct memory_group {
	struct table_node node;
	uint32_t streams;
};

/* Computed windows move with noise and with the number of streams, and each retune has a cost. */
static bool is_clearly_above(const struct tuned_device *device, uint64_t pages, uint64_t other)
{
	return 4 * pages >= (device->has_neighbour ? 5 : 7) * other;
}

static bool is_short(const struct tuning *tuning, const struct read_file *file)
{
	return file->state.size_pages < tuning_pages(tuning, SHORT_FILE_BYTES) &&
	       tuning_within(tuning, file->first_ns, SHORT_FILE_NS);
}

static uint32_t streams_of(const struct tuned_file *tuned)
{
	return MAX(pattern_streams(&tuned->file->access.votes), 1);
}

static bool is_waiting(const struct tuned_file *tuned)
{
	return tuned->windows_since_wait < (uint64_t)WAIT_SHARE * streams_of(tuned);
}

static void count_progress(struct tuning *tuning, const struct tuned_file *tuned,
			   const struct window_event *window, const struct step *step,
			   bool full_wait)
{
	struct tuned_device *device = tuned->device;
	uint64_t now_ns = tuning_now_ns(tuning), pages = step->advance_pages;
	bool had_baseline = experiment_has_baseline(&device->growth, now_ns);

	if (step->finishing)
		pages += minus(window->file_pages, window->index);
	experiment_add(&device->growth, pages, now_ns);
	device->review_due |= !had_baseline && experiment_has_baseline(&device->growth, now_ns);
	device->stream_ns = now_ns;
	device->read_pages += pages;
	if (window->start + window->pages >= window->file_pages ||
	    tuned->file->access.progress.amount >
		    (uint64_t)WINDOWS_PER_RUN * tuned_device_pages(device))
		device->served_ns = now_ns;
	if (is_short(tuning, tuned->file)) {
		device->short_pages += pages;
		device->short_waits += full_wait && window->start < window->file_pages;
	}
}

void streams_observe(struct tuning *tuning, struct tuned_file *tuned,
		     const struct window_event *window, const struct step *step)
{
	const struct read_file *file = tuned->file;
	bool full_wait = (window->flags & WINDOW_WAITS) && step->depth &&
			 file->state.window_pages > window->max_pages / 2;

	if (window->flags & WINDOW_WAITS)
		tuned->waited_ns = tuning_now_ns(tuning);
	/* Every stream waits while it ramps up, which no limit would change; so not the first. */
	if (full_wait && tuned->full_waits++) {
		tuned->device->review_due |= !is_waiting(tuned);
		tuned->windows_since_wait = 0;
	} else {
		tuned->windows_since_wait++;
	}
	if (!pattern_is_forward(file->access.votes.pattern) || step->jump)
		return;
	if (tuned->mode != TUNING_AUTO) {
		/* Its window stays as it is, so it would starve behind larger ones. */
		if (full_wait && tuned->mode == TUNING_KEEP && !file->claims.prefetched)
			budget_note_neighbour(tuning->decide, file);
		return;
	}
	if (file->access.progress.samples <= WINDOWS_PER_RUN)
		budget_note_stream(tuning->decide, file);
	count_progress(tuning, tuned, window, step, full_wait);
}

/* A crowd that never waits does not grow, and must not use up the others' share. */
static bool needs_the_device(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	const struct streams *streams = &file->access.streams;
	enum pattern pattern = file->access.votes.pattern;

	/* A file that has been read ahead to its end needs no more, though it may still be open. */
	if ((file->state.flags & FILE_CLOSED) || !streams->count ||
	    (streams->runs[0].ahead >= file->state.size_pages && streams_of(tuned) == 1))
		return false;
	/* One that has only had its first window will be a stream by the time that it matters. */
	if (!pattern_is_forward(pattern) &&
	    (pattern != PATTERN_UNKNOWN || !streams->runs[0].marker))
		return false;
	if (tuned->want.reason == REASON_STREAM)
		return tuning_within(tuning, file->last_ns, PACED_NS);
	return tuning_within(tuning, file->inode->reclaimed ? file->last_ns : tuned->waited_ns,
			     BUSY_FILE_NS);
}

void streams_count(struct tuning *tuning, struct tuned_device *device)
{
	const struct device_model *model = &host_learner(tuning->decide->host, device->host)->model;
	const struct device_costs costs = device_costs_of(model);
	struct tuned_file *tuned;

	device->waiting_streams = 0;
	table_clear(&tuning->memory_groups);
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned->file->inode->streams = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint64_t key = tuned->file->state.memory_limit_id;
		struct memory_group *group;

		if (tuned_file_is_stream(tuning, tuned))
			tuned->file->inode->streams += streams_of(tuned);
		if (!needs_the_device(tuning, tuned))
			continue;
		if (tuned->want.reason == REASON_STREAM ||
		    tuning_within(tuning, tuned->waited_ns, BUSY_FILE_NS))
			device->waiting_streams += streams_of(tuned);
		group = table_find(&tuning->memory_groups, key) ?:
				table_add(&tuning->memory_groups, key, sizeof(*group));
		if (group)
			group->streams += streams_of(tuned);
	}
	if (4 * device->waiting_streams > 5 * device->steady_streams)
		device->arrivals_ns = tuning_now_ns(tuning);
	if (device->arrivals_ns == tuning_now_ns(tuning) ||
	    device->waiting_streams < device->steady_streams)
		device->steady_streams = device->waiting_streams;
	device->largest_pages = tuning_pages(
		tuning,
		device_round_window(device_largest_window_bytes(&costs, device->waiting_streams) *
				    (model->bandwidth_bytes_per_s ? 1 : PROBE_FACTOR)));
}

/* The stream's share of its memory limit, or of the machine's memory. */
static uint32_t limit_share_pages(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	const struct memory_group *group =
		table_find(&tuning->memory_groups, file->state.memory_limit_id);
	uint64_t bytes = tuning->decide->host->start.memory_bytes / MEMORY_SHARE;

	if (file->state.memory_limit_mib)
		bytes = MIN(bytes, file->state.memory_limit_mib * MIB / 2);
	return tuning_pages(
		tuning, device_round_window(bytes / 2 /
					    MAX(group ? group->streams : 0, streams_of(tuned))));
}

uint32_t streams_memory_pages(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	uint64_t kept_pages =
		file->state.cached_pages / MAX(file->inode->streams, streams_of(tuned));

	/* Under reclaim, what the file has been able to keep shows what others leave of the limit.
	 */
	return (uint32_t)MIN(limit_share_pages(tuning, tuned),
			     file->inode->reclaimed ?
				     device_round_window(kept_pages / WINDOWS_IN_MEMORY) :
				     UINT32_MAX);
}

/* The latency budget's bound, which never goes below the kernel's default; UINT32_MAX for none. */
static uint32_t budget_pages(const struct tuning *tuning, const struct tuned_device *device,
			     uint64_t budget_ns)
{
	uint64_t bytes = budget_window_bytes(tuning->decide, device->host, BUDGET_READAHEAD,
					     device->waiting_streams, budget_ns);

	if (bytes == UINT64_MAX)
		return UINT32_MAX;
	return tuning_pages(tuning, device_round_window(MAX(bytes, DEFAULT_WINDOW_BYTES)));
}

/* The largest window that would not mostly be left unread where its runs end, or its file does. */
static uint32_t useful_pages(const struct read_file *file)
{
	uint64_t pages = pattern_run_pages(&file->access.votes) / WINDOWS_PER_RUN;

	if (file->access.votes.pattern == PATTERN_SEQUENTIAL)
		pages = MIN(pages,
			    minus(file->state.size_pages, file->access.streams.runs[0].ahead) / 2);
	/* A power of two, or it would change with every window. */
	return pages ? 1U << MIN(63 - __builtin_clzll(pages), 30) : 0;
}

/* The window that a stream should have if the device's streams get stream_pages, and why. */
static uint32_t window_for(const struct tuning *tuning, const struct tuned_file *tuned,
			   uint32_t stream_pages, uint32_t budget, const char **why)
{
	const struct read_file *file = tuned->file;
	uint32_t own = tuned->thrash_pages ?: tuned->base_pages,
		 pages = MAX(tuned->want.pages, own);
	uint32_t share = MIN(limit_share_pages(tuning, tuned), tuned->device->largest_pages), grown;

	*why = "no neighbour is waiting for the device any more";
	grown = (uint32_t)clamp_u64(MIN(MIN(stream_pages, useful_pages(file)),
					MIN(share, streams_memory_pages(tuning, tuned))),
				    tuned->min_pages, tuned->max_pages);
	if (is_waiting(tuned) && grown > pages && stream_pages &&
	    file->state.window_pages > tuned->want.pages / 2 &&
	    !(tuned->thrash_pages && backoff_holds(&tuned->backoff, tuning_now_ns(tuning)))) {
		*why = "its readahead is consumed and the reader still waits";
		pages = grown;
	}
	if (pages > MAX(MAX(share, own), tuned->min_pages)) {
		*why = "more streams share the device and its memory now";
		pages = MAX(MAX(share, own), tuned->min_pages);
	}
	if (pages > MAX(budget, tuned->min_pages)) {
		if (budget < tuned->want.pages)
			*why = "a neighbour waits for the device, and the latency budget allows no more";
		pages = MAX(budget, tuned->min_pages);
	}
	return pages;
}

static bool may_tune(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned_file_is_stream(tuning, tuned) && tuned_file_may_change(tuning, tuned) &&
	       tuned->want.reason != REASON_WASTE;
}

/* Files come in crowds with one policy, and the budget takes a search to compute. */
struct budget_cache {
	uint64_t budget_ns;
	uint32_t pages;
};

static uint32_t file_budget(const struct tuning *tuning, const struct tuned_file *tuned,
			    struct budget_cache *cache)
{
	if (cache->budget_ns != tuned->budget_ns)
		*cache =
			(struct budget_cache){ tuned->budget_ns, budget_pages(tuning, tuned->device,
									      tuned->budget_ns) };
	return cache->pages;
}

static bool short_files_wait(const struct tuned_device *device)
{
	return tuned_device_reads_short_files(device) && device->short_waits > WINDOWS_PER_RUN;
}

/* The model's window for the device's streams, of which the smallest now has present_pages. */
static uint32_t computed_pages(const struct tuning *tuning, const struct tuned_device *device,
			       uint32_t present_pages)
{
	const struct device_learner *learner = host_learner(tuning->decide->host, device->host);
	const struct device_costs costs = device_costs_of(&learner->model);
	uint64_t pages =
		tuning_pages(tuning, device_stream_window_bytes(&costs, device->waiting_streams));

	/* The estimate that stands in for an unknown bandwidth errs on the low side. */
	if (!learner->model.bandwidth_bytes_per_s)
		pages += pages / 2;
	if (!learner->model.bandwidth_bytes_per_s ||
	    (!tuning_within(tuning, learner->saturated_ns, BUSY_FILE_NS) && pages <= present_pages))
		pages = MAX(pages,
			    device->growth.running ? 0 : (uint64_t)PROBE_FACTOR * present_pages);
	/* While streams still arrive, a window for the few so far would keep the rest waiting. */
	if (learner->model.seek_ns && device->waiting_streams > 1 &&
	    tuning_within(tuning, device->arrivals_ns, ARRIVALS_NS))
		return tuning_pages(tuning, device_round_window(device_seek_window_bytes(&costs)));
	/* Up to a power of two, unless it is only just above one. */
	return 1U << MIN(64 - __builtin_clzll(MAX(pages * 7 / 8, 2) - 1), 27);
}

/* The size to try: the largest that the computed one would give to any stream; or 0. */
static uint32_t pages_to_try(const struct tuning *tuning, const struct tuned_device *device,
			     struct budget_cache *cache)
{
	uint32_t present = short_files_wait(device) ? tuned_device_pages(device) : UINT32_MAX;
	uint32_t device_budget = budget_pages(tuning, device, device->policy.latency_budget_ns);
	uint32_t computed, largest = 0;
	const struct tuned_file *tuned;
	const char *why;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (may_tune(tuning, tuned) && is_waiting(tuned))
			present = MIN(present, MAX(tuned->want.pages, device->stream_pages));
	if (present == UINT32_MAX)
		return 0;
	computed = computed_pages(tuning, device, present);
	if (short_files_wait(device) &&
	    is_clearly_above(device, MIN(computed, device_budget), present))
		largest = MIN(computed, device_budget);
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint32_t budget, pages;

		if (!may_tune(tuning, tuned) || !is_waiting(tuned))
			continue;
		budget = file_budget(tuning, tuned, cache);
		pages = window_for(tuning, tuned, computed, budget, &why);
		if (is_clearly_above(device, pages,
				     window_for(tuning, tuned, device->stream_pages, budget, &why)))
			largest = MAX(largest, pages);
	}
	return largest > device->stream_pages ? largest : 0;
}

static bool may_try_growth(struct tuning *tuning, struct tuned_device *device)
{
	struct backoff *backoff = &device->growth_backoff[device->has_neighbour];
	uint64_t now_ns = tuning_now_ns(tuning);

	/* What failed for one stream says nothing of sixteen. */
	if (device->waiting_streams > PROBE_FACTOR * device->failed_streams &&
	    device->failed_streams)
		*backoff = (struct backoff){ 0 };
	if (decide_lost_events_since(tuning->decide, device->growth.begun_ns))
		experiment_reset(&device->growth);
	return !device->shrinking.running && !backoff_holds(backoff, now_ns) &&
	       experiment_has_baseline(&device->growth, now_ns);
}

/* Returns how many files it changed on trial. */
static uint32_t set_windows(struct tuning *tuning, struct tuned_device *device, bool trying,
			    struct budget_cache *cache)
{
	struct tuned_file *tuned;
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
		pages = window_for(tuning, tuned, device->stream_pages,
				   file_budget(tuning, tuned, cache), &why);
		if (!is_clearly_above(device, MAX(pages, tuned->want.pages),
				      MIN(pages, tuned->want.pages)))
			continue;
		on_trial = trying && pages > MAX(device->proven_pages, tuned->base_pages) &&
			   (pages > tuned->want.pages || tuned->on_trial);
		if (pages == tuned->base_pages)
			tuned_file_end(tuning, tuned, why);
		else
			changes += tuned_file_change(tuning, tuned, pages, REASON_STREAM, on_trial,
						     why) &&
				   on_trial;
	}
	return changes;
}

/* Returns whether it changed read_ahead_kb on trial. */
static bool set_device(struct tuning *tuning, struct tuned_device *device, bool trying)
{
	uint32_t budget = budget_pages(tuning, device, device->policy.latency_budget_ns);

	if (device->want.pages > device->original_pages && !device->want.fixed &&
	    is_clearly_above(device, device->want.pages, budget))
		tuned_device_follow(
			tuning, device, false, MAX(budget, device->original_pages), false,
			"a neighbour waits for the device, and the latency budget allows no more");
	else if (device->stream_pages && tuning_within(tuning, device->served_ns, BUSY_FILE_NS) &&
		 (short_files_wait(device) || device->waiting_streams) &&
		 is_clearly_above(device, MIN(device->stream_pages, budget), device->want.pages))
		return tuned_device_follow(
			       tuning, device, true, MIN(device->stream_pages, budget), trying,
			       "sequential readers wait at its limit; this is for the files they open next") &&
		       trying;
	return false;
}

void streams_review(struct tuning *tuning, struct tuned_device *device)
{
	struct budget_cache cache = { device->policy.latency_budget_ns,
				      budget_pages(tuning, device,
						   device->policy.latency_budget_ns) };
	uint32_t pages = 0, changes;

	if (device->has_neighbour != (cache.pages != UINT32_MAX)) {
		if (device->growth.running)
			trial_abandon(tuning, device,
				      "a neighbour came or went, so it cannot be judged");
		experiment_reset(&device->growth);
		device->has_neighbour = !device->has_neighbour;
	}
	if (device->growth.running || may_try_growth(tuning, device))
		pages = pages_to_try(tuning, device, &cache);
	/* A larger window shows more of the device, so the computed size can change on trial. */
	if (device->growth.running && pages < 2 * device->stream_pages)
		pages = 0;
	if (!device->growth.running)
		device->proven_pages = device->stream_pages;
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
		device->stream_pages = device->proven_pages;
	} else if (device->steady_streams > device->growth.streams) {
		/* The newcomers have yet to ramp up. */
		experiment_begin(&device->growth, GOAL_FASTER, device->steady_streams,
				 tuning_now_ns(tuning));
	}
}
