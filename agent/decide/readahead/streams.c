/* SPDX-License-Identifier: GPL-2.0-only */
/* Counts a device's sequential streams: their progress, which of them wait, and what they share. */
#include "decide/readahead/tuned.h"

/* A stream is limited by the device if it waits at least once in this many windows. */
#define WAIT_SHARE 16
/*
 * A file counts as short if it is smaller than this and was first read this recently. Its reader
 * would finish before a retune could pay off.
 */
#define SHORT_FILE_BYTES (64 * MIB)
#define SHORT_FILE_NS (500 * NS_PER_MS)
/*
 * A stream with a tuned limit counts as active for this long after its last window, since a
 * rate-limited reader can take that long to consume a large one.
 */
#define PACED_NS (10 * NS_PER_S)

static bool is_short(const struct tuning *tuning, const struct read_file *file)
{
	return file->state.size_pages < tuning_pages(tuning, SHORT_FILE_BYTES) &&
	       tuning_within(tuning, file->first_ns, SHORT_FILE_NS);
}

bool stream_is_waiting(const struct tuned_file *tuned)
{
	return tuned->windows_since_wait < (uint64_t)WAIT_SHARE * tuned_file_streams(tuned);
}

static void count_progress(struct tuning *tuning, const struct tuned_file *tuned,
			   const struct window_event *window, const struct step *step,
			   bool waits_at_limit)
{
	struct tuned_device *device = tuned->device;
	uint64_t now_ns = tuning_now_ns(tuning), pages = step->advance_pages;
	bool had_baseline = experiment_has_baseline(&device->growth, now_ns);

	if (step->finishing)
		pages += minus(window->file_pages, window->index);
	/*
	 * Restart the baseline at the first wait at the limit. The small reads and the ramp-up
	 * before that wait would only make it noisy.
	 */
	if (waits_at_limit && device->limit_wait_ns < device->growth.begun_ns && !had_baseline &&
	    !device->growth.running)
		experiment_reset(&device->growth);
	if (waits_at_limit)
		device->limit_wait_ns = now_ns;
	experiment_add(&device->growth, pages, window->head.time_ns);
	device->review_due |= !had_baseline && experiment_has_baseline(&device->growth, now_ns);
	device->stream_ns = now_ns;
	device->read_pages += pages;
	if (window->start + window->pages >= window->file_pages ||
	    tuned->file->access.progress.amount >
		    (uint64_t)WINDOWS_PER_RUN * tuned_device_pages(device))
		device->value_used_ns = now_ns;
	if (is_short(tuning, tuned->file)) {
		device->short_pages += pages;
		device->short_waits += waits_at_limit && window->start < window->file_pages;
	}
}

void streams_observe(struct tuning *tuning, struct tuned_file *tuned,
		     const struct window_event *window, const struct step *step)
{
	const struct read_file *file = tuned->file;
	bool waits_at_limit = (window->flags & WINDOW_WAITS) && step->depth &&
			      file->state.window_pages > window->max_pages / 2;

	if (window->flags & WINDOW_WAITS)
		tuned->waited_ns = tuning_now_ns(tuning);
	/*
	 * Ignore the first wait at the limit. It is the last step of the ramp-up, which a higher
	 * limit would not shorten.
	 */
	if (waits_at_limit && tuned->waits_at_limit++) {
		tuned->device->review_due |= !stream_is_waiting(tuned);
		tuned->windows_since_wait = 0;
	} else {
		tuned->windows_since_wait++;
	}
	if (!pattern_is_forward(file->access.votes.pattern) || step->jump)
		return;
	if (tuned->mode != TUNING_AUTO) {
		/*
		 * Policy forbids this stream's window to grow, so other streams' larger windows
		 * would starve it. Protect it as a neighbour.
		 */
		if (waits_at_limit && tuned->mode == TUNING_KEEP && !file->claims.prefetched)
			budget_note_neighbour(tuning->decide, file);
		return;
	}
	if (file->access.progress.samples <= WINDOWS_PER_RUN)
		budget_note_stream(tuning->decide, file);
	count_progress(tuning, tuned, window, step, waits_at_limit);
}

/* Streams that never wait keep small windows, so they get no share of the device or of memory. */
static bool is_active_stream(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	const struct streams *streams = &file->access.streams;
	enum pattern pattern = file->access.votes.pattern;

	/* A file that has been read ahead to its end needs no more, though it may still be open. */
	if ((file->state.flags & FILE_CLOSED) || !streams->count ||
	    (streams->runs[0].ahead >= file->state.size_pages && tuned_file_streams(tuned) == 1))
		return false;
	/* A file with only its first window has no pattern yet, but a marker predicts a stream. */
	if (!pattern_is_forward(pattern) &&
	    (pattern != PATTERN_UNKNOWN || !streams->runs[0].marker))
		return false;
	if (tuned->want.reason == REASON_STREAM)
		return tuning_within(tuning, file->last_ns, PACED_NS);
	return tuning_within(tuning,
			     file->inode->short_of_memory ? file->last_ns : tuned->waited_ns,
			     BUSY_FILE_NS);
}

static void add_to_group(struct table *groups, uint64_t key, uint32_t streams)
{
	struct memory_group *group =
		table_find(groups, key) ?: table_add(groups, key, sizeof(*group));

	if (group)
		group->streams += streams;
}

void streams_uncount(struct tuning *tuning, struct tuned_device *device)
{
	const struct memory_group *own;

	table_for_each(&device->memory_groups, own) {
		struct memory_group *all = table_find(&tuning->memory_groups, own->node.key);

		if (all && all->streams > own->streams)
			all->streams -= own->streams;
		else if (all)
			table_delete(&tuning->memory_groups, all);
	}
	table_clear(&device->memory_groups);
}

void streams_count(struct tuning *tuning, struct tuned_device *device)
{
	const struct device_model *model = &host_learner(tuning->decide->host, device->host)->model;
	const struct device_costs costs = device_costs_of(model);
	struct tuned_file *tuned;

	device->waiting_streams = 0;
	streams_uncount(tuning, device);
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned->file->inode->streams = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint64_t key = tuned->file->state.memory_limit_id;

		if (tuned_file_is_stream(tuning, tuned))
			tuned->file->inode->streams += tuned_file_streams(tuned);
		if (!is_active_stream(tuning, tuned))
			continue;
		if (tuned->want.reason == REASON_STREAM ||
		    tuning_within(tuning, tuned->waited_ns, BUSY_FILE_NS))
			device->waiting_streams += tuned_file_streams(tuned);
		add_to_group(&device->memory_groups, key, tuned_file_streams(tuned));
		add_to_group(&tuning->memory_groups, key, tuned_file_streams(tuned));
	}
	if (4 * device->waiting_streams > 5 * device->recent_streams)
		device->streams_rose_ns = tuning_now_ns(tuning);
	if (device->streams_rose_ns == tuning_now_ns(tuning) ||
	    device->waiting_streams < device->recent_streams)
		device->recent_streams = device->waiting_streams;
	device->largest_pages = tuning_pages(
		tuning,
		device_round_window(device_largest_window_bytes(&costs, device->waiting_streams) *
				    (model->bandwidth_bytes_per_s ? 1 : PROBE_FACTOR)));
}
