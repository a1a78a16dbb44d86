/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/reads.h"

#include "io_events.h"
#include "util/text.h"

/*
 * Events with a page position at or above this are ignored. No real file is that large, and sums
 * of smaller positions, and their sizes in bytes, cannot overflow.
 */
#define POSITION_LIMIT (UINT64_C(1) << 40)
/* A longer gap between two events means that the program paused, so it is left out of its speed. */
#define PAUSE_NS (2 * NS_PER_S)
/* state.window_pages drops only after this many smaller windows in a row. */
#define WINDOWS_TO_FORGET 8
/*
 * A file is thrashing after THRASH_STREAK re-reads in a row. A re-read extends the streak only if
 * it covers more than 1/THRASH_SHARE of the pages consumed since the previous one.
 */
#define THRASH_STREAK 2
#define THRASH_SHARE 8
#define STREAMING_NS (500 * NS_PER_MS)
/* The largest folio, in 4 KiB pages. */
#define FOLIO_MAX_PAGES 512
#define CHANGING_FLAGS (FILE_HINT_RANDOM | FILE_HINT_NOREUSE | FILE_CLOSED | WINDOW_MAPPED)

static struct page_range range_of(const struct read_file *file, uint64_t start, uint64_t end)
{
	return (struct page_range){ file->inode->node.key, start, end };
}

void reads_pass(struct reads *reads, struct read_file *file, uint64_t start, uint64_t end)
{
	if (start < end)
		pages_pass(&reads->pages, range_of(file, start, end));
}

static void park(struct reads *reads, struct read_file *file, struct passage passage)
{
	if (passage.found)
		pages_note(&reads->pages,
			   range_of(file, passage.end, roundup(passage.end, FOLIO_MAX_PAGES)),
			   NOTE_PARKED);
}

void meter_add(struct meter *meter, uint64_t amount, uint64_t elapsed_ns)
{
	if (!amount || elapsed_ns > PAUSE_NS)
		return;
	meter->amount += amount;
	meter->elapsed_ns += elapsed_ns;
	meter->samples++;
}

static uint64_t increase(__u64 *total, __u64 *reported, uint64_t now)
{
	uint64_t added = minus(now, *reported);

	*reported += added;
	*total += added;
	return added;
}

/*
 * Adds the rise in BPF's counters to the file's totals, and returns the rise in unsent misses.
 * Threads race to send the counters, so a value below the last one is merely older, and is ignored.
 */
static uint64_t take_counters(struct reads *reads, struct read_file *file,
			      const struct file_counters *counters)
{
	struct file_counters *total = &file->counts.kernel, *reported = &file->counts.reported;
	uint64_t now_ns = reads->host->now_ns, bytes;

	if (file->counts.reannounced && counters->fetched_pages < reported->fetched_pages)
		*reported = (struct file_counters){ 0 };
	file->counts.reannounced = false;
	bytes = host_bytes(reads->host, increase(&total->fetched_pages, &reported->fetched_pages,
						 counters->fetched_pages));
	rate_add(&file->counts.rate, now_ns, bytes);
	rate_add(&file->device->reads.rate, now_ns, bytes);
	rate_add_part(&file->counts.device_share, &file->device->reads.rate, now_ns, bytes);
	rate_add_part(&file->cgroup->reads.rate, &file->device->reads.rate, now_ns, bytes);
	increase(&total->demanded_pages, &reported->demanded_pages, counters->demanded_pages);
	increase(&total->prefetched_pages, &reported->prefetched_pages, counters->prefetched_pages);
	return increase(&total->unsent_misses, &reported->unsent_misses, counters->unsent_misses);
}

static enum window_case case_of(const struct window_event *window, uint32_t page_shift)
{
	uint64_t previous_index = (uint64_t)window->previous_end >> page_shift;

	if (window->trigger == TRIGGER_PREFETCH)
		return CASE_PREFETCH;
	if (window->trigger == TRIGGER_HINT)
		return CASE_FORCED;
	if (window->trigger == TRIGGER_MARKER)
		return window->flags & WINDOW_EXPECTED ? CASE_SEQUENTIAL_NEXT : CASE_INTERLEAVED;
	if (!(window->flags & WINDOW_STATEFUL))
		return window->flags & FILE_HINT_RANDOM ? CASE_FORCED : CASE_RANDOM;
	if (window->trigger == TRIGGER_FAULT)
		return CASE_READ_AROUND;
	if (!window->index || window->request_pages > window->max_pages ||
	    window->index - previous_index <= 1 || (window->flags & WINDOW_MAPPED))
		return CASE_SEQUENTIAL_FIRST;
	return CASE_INTERLEAVED;
}

static void note_thrashing(struct reads *reads, struct read_file *file, uint64_t lost_pages)
{
	bool costly = lost_pages * THRASH_SHARE > file->thrash.calm_pages;

	file->thrash.streak = costly ? file->thrash.streak + 1 : 1;
	file->thrash.calm_pages = 0;
	file->thrash.pages += lost_pages;
	file->thrash.misses++;
	/* Interleaved streams' re-reads come in bursts, so also compare the totals. */
	if (file->thrash.streak >= THRASH_STREAK &&
	    file->thrash.pages * THRASH_SHARE * THRASH_SHARE >=
		    MIN(file->access.progress.amount, GIB >> 12))
		file->thrash.last_ns = reads->host->now_ns;
}

static void update_circumstances(struct reads *reads, struct read_file *file,
				 const struct window_event *window)
{
	uint64_t device_pages = host_pages(reads->host, file->device->facts.read_ahead_kb * KIB);
	bool doubled;

	if (window->cgroup_id != file->cgroup->node.key) {
		reads_publish(reads, file);
		host_drop_cgroup(file->cgroup);
		file->cgroup = host_hold_cgroup(reads->host, window->cgroup_id);
	}
	/*
	 * A window on a closed file means that it was reopened: the new open often gets the same
	 * struct file, and so the same ID. Forget what was known about its descriptor.
	 */
	if (file->state.flags & FILE_CLOSED) {
		file->state.flags &= ~FILE_NO_DESCRIPTOR;
		file->links.holder_asked = false;
	}
	/* FADV_SEQUENTIAL leaves no flag, so infer it from a limit of twice the device's. */
	doubled = device_pages && window->max_pages == 2 * device_pages;
	if (!file->access.streams.last_id || (file->state.flags & FILE_CLOSED))
		file->state.hint_sequential = doubled;
	/* A fault shows the mapping's present advice, which the program may have taken back. */
	else if (window->trigger == TRIGGER_FAULT)
		file->state.hint_sequential &= doubled;
	file->state.hint_sequential |= !!(window->flags & FILE_HINT_SEQUENTIAL);
	file->state.flags = (file->state.flags & ~CHANGING_FLAGS) |
			    (window->flags & (CHANGING_FLAGS | WINDOW_PROGRAM));
	file->state.max_pages = window->max_pages;
}

static void update_file(struct reads *reads, struct read_file *file,
			const struct window_event *window)
{
	if (!window_is_late(window) || !file->access.streams.last_id)
		update_circumstances(reads, file, window);
	file->state.request_pages = window->request_pages;
	file->counts.misses += window->trigger != TRIGGER_MARKER;
	file->counts.waits += !!(window->flags & WINDOW_WAITS);
	if (window->pages >= file->state.window_pages ||
	    ++file->state.windows_below >= WINDOWS_TO_FORGET) {
		file->state.window_pages = window->pages ?: file->state.window_pages;
		file->state.windows_below = 0;
	}
}

/* Handles a miss or a marker hit. Returns whether it re-read readahead that had been evicted. */
static bool take_access(struct reads *reads, struct read_file *file,
			const struct window_event *window, uint64_t unsent, struct step *step)
{
	uint32_t page_shift = reads->host->start.page_shift;
	uint64_t now_ns = reads->host->now_ns, index = window->index, lost_pages = 0;
	uint64_t demand_end = index + window->request_pages;
	struct passage passage =
		streams_position(&file->access.streams, window->previous_end, page_shift);

	update_file(reads, file, window);
	reads_pass(reads, file, passage.start, passage.end);
	if (!streams_step(&file->access.streams, window, page_shift, &reads->run_pool, step))
		return false;
	step->unsent_misses = unsent;
	reads_pass(reads, file, step->passed.start, step->passed.end);
	if (window->trigger != TRIGGER_MARKER)
		lost_pages = pages_confirm_lost(
			&reads->pages, range_of(file, index, MAX(step->ahead, demand_end)));
	reads_pass(reads, file, index, demand_end);
	if (step->finishing)
		pages_note(&reads->pages, range_of(file, index, window->file_pages),
			   NOTE_FINISHING);
	if (step->jump) {
		park(reads, file, passage);
		meter_add(&file->access.jumps, 1 + unsent, now_ns - file->access.last_jump_ns);
		file->access.last_jump_ns = now_ns;
	}
	meter_add(&file->access.progress, step->advance_pages, step->elapsed_ns);
	file->thrash.calm_pages += step->advance_pages;
	pattern_vote(&file->access.votes, step, now_ns);
	file->account.scattered = file->access.votes.pattern == PATTERN_RANDOM;
	file->account.mapped = window->flags & WINDOW_MAPPED;
	file->account.streaming_until_ns =
		pattern_is_forward(file->access.votes.pattern) ? now_ns + STREAMING_NS : 0;
	if (!lost_pages || index >= step->ahead || !file->inode->reclaimed ||
	    !pattern_is_forward(file->access.votes.pattern))
		return false;
	note_thrashing(reads, file, lost_pages);
	return true;
}

static void take_window(struct reads *reads, struct read_file *file,
			const struct window_event *window)
{
	const struct host *host = reads->host;
	uint64_t end = MIN(window->start + window->pages, window->file_pages);
	uint64_t marker = window->start + window->pages - MIN(window->async_pages, window->pages);
	uint64_t unsent = take_counters(reads, file, &window->counters);
	struct window_row row = {
		.time_ns = minus(window->head.time_ns, host->start.head.time_ns),
		.access_bytes = host_bytes(host, window->index),
		.start_bytes = host_bytes(host, window->start),
		.size_bytes = host_bytes(host, minus(end, window->start)),
		.marker_bytes = window->async_pages && marker < end ?
					(int64_t)host_bytes(host, marker) :
					-1,
		.window_case = case_of(window, host->start.page_shift),
		.async = window->trigger == TRIGGER_MARKER,
		.waited = window->flags & WINDOW_WAITS,
	};
	struct step step = { 0 };

	reads_mark_busy(reads, file);
	file->state.size_pages = window->file_pages;
	file->state.cached_pages = window->cached_pages;
	file->counts.windows++;
	file->counts.offered_pages += file->counts.last_offer_pages;
	file->counts.last_offer_pages = (uint32_t)minus(end, window->start);
	if (window->trigger == TRIGGER_PREFETCH)
		pattern_vote_prefetch(&file->access.votes, window->pages, host->now_ns);
	else if (window->trigger != TRIGGER_HINT)
		row.thrashed = take_access(reads, file, window, unsent, &step);
	row.stream = step.stream;
	if (row.size_bytes)
		reads_remember(reads, file,
			       &(struct snapshot_mark){ host_elapsed_ns(host), row.start_bytes,
							row.size_bytes, row.stream, row.window_case,
							false });
	if (reads->listener.window)
		reads->listener.window(reads->listener.context, file, window, &step, &row);
}

static void take_fetch(struct reads *reads, struct read_file *file, const struct fetch_event *fetch)
{
	uint64_t end = fetch->start + fetch->pages,
		 demand_end = fetch->index + fetch->request_pages;
	const struct page_range unasked[] = {
		range_of(file, fetch->start, MIN(end, fetch->index)),
		range_of(file, MAX(fetch->start, demand_end), end),
	};

	for (size_t i = 0; i < ARRAY_SIZE(unasked); i++)
		pages_fetch(&reads->pages, unasked[i], &file->account,
			    fetch->trigger == TRIGGER_PREFETCH, reads->host->now_ns);
}

static void take_totals(struct reads *reads, struct read_file *file,
			const struct totals_event *totals)
{
	const uint32_t changing = FILE_CLOSED | FILE_LEASED;
	struct passage passage;

	take_counters(reads, file, &totals->counters);
	file->state.flags = (file->state.flags & ~changing) | (totals->flags & changing);
	if (totals->flags & FILE_CLOSED) {
		file->account.streaming_until_ns = 0;
		return;
	}
	file->state.max_pages = totals->max_pages;
	file->state.flags |= totals->flags & FILE_HINT_RANDOM;
	passage = streams_position(&file->access.streams, totals->previous_end,
				   reads->host->start.page_shift);
	reads_pass(reads, file, passage.start, passage.end);
	/*
	 * Note where the reader has stopped, unless it is in the file's last window: there it may
	 * still finish and close the file without another event.
	 */
	if (passage.found && file->access.streams.runs[0].ahead < file->state.size_pages)
		park(reads, file, passage);
}

static void take_eviction(struct reads *reads, const struct evict_event *event)
{
	struct read_inode *inode = table_find(&reads->inodes, event->inode_id);
	const struct host *host = reads->host;
	struct read_file *file;
	uint64_t wasted_pages;

	if (!inode || event->start >= POSITION_LIMIT)
		return;
	file = inode->last_file;
	wasted_pages = file ? file->account.wasted_pages : 0;
	inode->reclaimed |= !!(event->flags & EVICT_RECLAIMED);
	inode->short_of_memory |= evicted_for_room(event->flags);
	pages_evict(&reads->pages, event, !inode->short_of_memory);
	reads_want_inode_query(reads, inode);
	if (file && file->account.wasted_pages > wasted_pages)
		reads_remember(
			reads, file,
			&(struct snapshot_mark){ .time_ns = host_elapsed_ns(host),
						 .offset_bytes = host_bytes(host, event->start),
						 .bytes = host_bytes(host, event->pages),
						 .wasted = true });
}

static void take_page_sample(struct reads *reads, const struct page_sample_event *event)
{
	const struct read_inode *inode = table_find(&reads->inodes, event->inode_id);

	if (inode && !event->tag)
		pages_take_page_sample(&reads->pages, event, reads->host->start.page_shift,
				       !inode->short_of_memory);
}

static void take_memory_limit(const struct reads *reads, struct read_file *file,
			      const struct memory_event *event)
{
	const struct host *host = reads->host;

	if (event->limit_pages >= host_pages(host, host->start.memory_bytes))
		return;
	file->state.memory_limit_mib = (uint32_t)MAX(host_bytes(host, event->limit_pages) / MIB, 1);
	file->state.memory_limit_id = event->limit_id;
}

static bool plausible_byte(const struct reads *reads, int64_t byte)
{
	return byte >= -1 && byte < (int64_t)host_bytes(reads->host, POSITION_LIMIT);
}

/* Each of these events has the file's identifier right after its head. */
static void take_file_event(struct reads *reads, const struct event *event)
{
	const struct holder_event *holder = EVENT_AS(struct holder_event, event);
	const struct memory_event *memory = EVENT_AS(struct memory_event, event);
	const struct window_event *window = EVENT_AS(struct window_event, event);
	const struct totals_event *totals = EVENT_AS(struct totals_event, event);
	const struct fetch_event *fetch = EVENT_AS(struct fetch_event, event);
	const struct file_event *named = EVENT_AS(struct file_event, event);
	const struct exec_event *exec = EVENT_AS(struct exec_event, event);
	struct read_file *file = holder ? table_find(&reads->files, holder->file_id) : NULL;

	if (!file) {
		if (event->type == EVENT_FILE && named)
			reads_add_file(reads, named);
	} else if (event->type == EVENT_FILE) {
		file->counts.reannounced = true;
	} else if (event->type == EVENT_EXEC && exec) {
		text_copy(file->comm, sizeof(file->comm), exec->comm);
	} else if (event->type == EVENT_HOLDER) {
		if (file->state.flags & WINDOW_MAPPED)
			file->state.flags |= holder->flags & FILE_NO_DESCRIPTOR;
		file->state.memory_limit_mib = holder->memory_limit_mib;
	} else if (event->type == EVENT_MEMORY && memory) {
		take_memory_limit(reads, file, memory);
	} else if (event->type == EVENT_WINDOW && window) {
		if ((window->index | window->start | window->file_pages) < POSITION_LIMIT &&
		    plausible_byte(reads, window->previous_end))
			take_window(reads, file, window);
	} else if (event->type == EVENT_FETCH && fetch) {
		if ((fetch->index | fetch->start) < POSITION_LIMIT)
			take_fetch(reads, file, fetch);
	} else if (event->type == EVENT_TOTALS && totals) {
		if (plausible_byte(reads, totals->previous_end))
			take_totals(reads, file, totals);
	}
}

void reads_event(struct reads *reads, const struct event *event)
{
	switch (event->type) {
	case EVENT_TICK:
		reads_tidy(reads);
		break;
	case EVENT_EVICT:
		if (event->size >= sizeof(struct evict_event))
			take_eviction(reads, (const void *)event);
		break;
	case EVENT_PAGE_SAMPLE:
		if (event->size >= sizeof(struct page_sample_event))
			take_page_sample(reads, (const void *)event);
		break;
	case EVENT_FILE:
	case EVENT_WINDOW:
	case EVENT_FETCH:
	case EVENT_TOTALS:
	case EVENT_HOLDER:
	case EVENT_EXEC:
	case EVENT_MEMORY:
		take_file_event(reads, event);
		break;
	default:
		break;
	}
}
