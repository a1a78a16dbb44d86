/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/readahead/tuned.h"

/* A file this short is read before a trial of it could end; only the device's value reaches it. */
#define BRIEF_FILE_BYTES (64 * MIB)
#define BRIEF_FILE_NS (500 * NS_PER_MS)
/* A reader that leaves its file after fewer windows leaves too much of them unread to gain. */
#define SERVED_WINDOWS 4
/* One this short waits at every window of its ramp. Its program's speed is in files a second. */
#define SMALL_FILE_BYTES (8 * MIB)
/* A neighbour is one that has kept the device busy, not a stray lookup. */
#define NEIGHBOUR_MISSES 4
/* Long enough to span a neighbour's pauses. */
#define SHARED_NS (600 * NS_PER_MS)
/* Ticks with requests, not the requests: a starved neighbour has few, a lone fsync many. */
#define NEIGHBOUR_TICKS_PER_S 3
/* A count of streams that gains less than one part in this many is only wavering. */
#define ARRIVALS_SHARE 16

void tuning_release(struct tuning *tuning)
{
	struct tuned_device *device;
	struct read_file *file;

	tuning->actor = NULL;
	table_for_each(&tuning->reads->files, file)
		tuning_forget(tuning, file);
	table_for_each(&tuning->devices, device)
		table_delete(&tuning->devices, device);
}

const struct policy_values *tuning_policy(struct tuning *tuning, const struct read_file *file)
{
	const struct decide_context *decide = tuning->decide;

	if (tuning->cached_generation != decide->policy_generation ||
	    tuning->cached_device != file->device ||
	    tuning->cached_cgroup_id != file->cgroup->node.key) {
		tuning->cached_generation = decide->policy_generation;
		tuning->cached_device = file->device;
		tuning->cached_cgroup_id = file->cgroup->node.key;
		policy_lookup(decide->policy, host_cgroup_path(file->cgroup),
			      file->device->facts.bdi, &tuning->cached_policy);
	}
	return &tuning->cached_policy;
}

void tuning_forget(struct tuning *tuning, struct read_file *file)
{
	if (file->claims.tuning)
		tuned_file_free(tuning, file->claims.tuning);
}

void tuning_forget_device(struct tuning *tuning, const struct host_device *host)
{
	struct tuned_device *device = table_find(&tuning->devices, host->node.key);

	tuning->cached_device = NULL;
	if (!device)
		return;
	/* If it went within this tick, its actions and its journal entry are still open. */
	tuned_device_check(tuning, device);
	table_delete(&tuning->devices, device);
}

static bool is_brief(const struct tuning *tuning, const struct read_file *file)
{
	return file->state.size_pages < tuning_pages(tuning, BRIEF_FILE_BYTES) &&
	       tuning_within(tuning, file->first_ns, BRIEF_FILE_NS);
}

static void count_stream(struct tuning *tuning, const struct tuned_file *tuned,
			 const struct window_event *window, const struct step *step)
{
	struct device_reading *reading = &tuned->device->now;
	uint64_t pages = step->advance_pages;

	if (step->finishing)
		pages += minus(window->file_pages, window->index);
	reading->stream_pages += pages;
	reading->stream_samples++;
	tuned->device->stream_ns = tuning_now_ns(tuning);
	if (window->start + window->pages >= window->file_pages ||
	    tuned->file->access.progress.amount >=
		    (uint64_t)SERVED_WINDOWS * tuned_device_pages(tuned->device))
		tuned->device->served_ns = tuning_now_ns(tuning);
	if (!is_brief(tuning, tuned->file))
		return;
	reading->brief_pages += pages;
	reading->brief_full_waits += (window->flags & WINDOW_WAITS) &&
				     window->start < window->file_pages &&
				     window->pages > window->max_pages / 2;
}

void tuning_window(struct tuning *tuning, struct read_file *file, const struct window_event *window,
		   const struct step *step)
{
	struct tuned_device *device;
	struct tuned_file *tuned;

	if (!step->stream || (window_is_late(window) && !file->claims.tuning))
		return;
	device = file->claims.tuning ? file->claims.tuning->device :
				       tuned_device_get(tuning, file->device);
	tuned = device ? tuned_file_get(tuning, device, file, window) : NULL;
	if (!tuned)
		return;
	if (pattern_is_forward(file->access.votes.pattern) && tuned->mode == TUNING_AUTO &&
	    !step->jump)
		count_stream(tuning, tuned, window, step);
	else if (window->trigger == TRIGGER_FAULT && file->access.votes.pattern == PATTERN_RANDOM)
		device->random_mapping_ns = tuning_now_ns(tuning);
	if (file->counts.windows == 1 && device->streams &&
	    file->state.size_pages < tuning_pages(tuning, SMALL_FILE_BYTES))
		device->now.neighbour_requests++;
	/* Those that are prefetched for have deep queues of their own. */
	if ((window->flags & WINDOW_WAITS) && !file->claims.prefetched)
		bystanders_note(&device->bystanders, file->pid, tuning_now_ns(tuning));
	tuned_file_observe(tuning, tuned, window, step);
}

static bool is_neighbour(const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return !(file->state.flags & FILE_CLOSED) && file->counts.waits >= NEIGHBOUR_MISSES &&
	       file->access.votes.pattern != PATTERN_UNKNOWN &&
	       (!pattern_is_forward(file->access.votes.pattern) || tuned->mode != TUNING_AUTO);
}

/* A silence longer than all its reading is no pause: such are the lookups that precede a scan. */
static uint64_t expected_until_ns(const struct read_file *file)
{
	return file->last_ns + MIN(minus(file->last_ns, file->first_ns), SHARED_NS);
}

static bool has_requesting_neighbour(const struct tuning *tuning, const struct tuned_device *device)
{
	return rate_per_s(&device->request_ticks, tuning_now_ns(tuning)) >= NEIGHBOUR_TICKS_PER_S &&
	       device->request_ticks.current + device->request_ticks.previous > 1;
}

static void note_arrivals(const struct tuning *tuning, struct tuned_device *device)
{
	uint32_t mark = device->streams_mark;
	bool rose = device->streams > mark + mark / ARRIVALS_SHARE;

	if (rose)
		device->streams_rose_ns = tuning_now_ns(tuning);
	if (rose || device->streams < mark / 2)
		device->streams_mark = device->streams;
}

static void survey(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned;

	device->streams = 0;
	if (device->now.neighbour_requests > device->surveyed_requests)
		rate_add(&device->request_ticks, tuning_now_ns(tuning), 1);
	device->surveyed_requests = device->now.neighbour_requests;
	if (has_requesting_neighbour(tuning, device))
		device->requests_ns = tuning_now_ns(tuning);
	device->shared_until_ns = device->requests_ns ? device->requests_ns + SHARED_NS : 0;
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned->file->inode->streams = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		struct read_file *file = tuned->file;

		if (tuned_file_is_stream(tuning, tuned)) {
			file->inode->streams += pattern_streams(&file->access.votes);
			if (!is_brief(tuning, file))
				device->streams += pattern_streams(&file->access.votes);
		}
		if (is_neighbour(tuned))
			device->shared_until_ns =
				MAX(device->shared_until_ns, expected_until_ns(file));
	}
}

static void tick_device(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned, *next;

	tuned_device_check(tuning, device);
	for (tuned = TAILQ_FIRST(&device->files); tuned; tuned = next) {
		next = TAILQ_NEXT(tuned, list);
		tuned_file_tick(tuning, tuned);
	}
	if (device->gone)
		return;
	survey(tuning, device);
	note_arrivals(tuning, device);
	trial_tick(tuning, device);
	/* The device first: files that want the same value then need no second write. */
	tuned_device_apply(tuning, device);
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned_file_apply(tuning, tuned);
}

static void take_direct(struct tuning *tuning, const struct direct_event *event)
{
	struct host_device *host = host_device(tuning->decide->host, event->bdi);
	struct tuned_device *device = host ? tuned_device_get(tuning, host) : NULL;

	if (!device)
		return;
	device->now.neighbour_requests += minus(event->requests, device->direct_requests);
	device->direct_requests = event->requests;
}

void tuning_event(struct tuning *tuning, const struct event *event)
{
	struct host_device *host;

	if (event->type == EVENT_DIRECT && event->size >= sizeof(struct direct_event))
		take_direct(tuning, (const void *)event);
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

bool tuning_is_busy(const struct tuning *tuning)
{
	const struct tuned_device *device;

	table_for_each(&tuning->devices, device)
		if (device->phase != PHASE_WATCH)
			return true;
	return false;
}

uint64_t tuning_fair_queue_bytes(const struct tuning *tuning, const struct read_file *file)
{
	const struct tuned_device *device =
		file->claims.tuning ? file->claims.tuning->device : NULL;

	if (!device || !(has_requesting_neighbour(tuning, device) ||
			 bystanders_wait(&device->bystanders, file->pid, file->first_ns,
					 tuning_now_ns(tuning))))
		return 0;
	/* The kernel keeps up to two windows queued for a stream. */
	return 2 * MAX(host_bytes(tuning->decide->host, device->lessons[true].stream_pages),
		       2 * MODEST_WINDOW_BYTES);
}
