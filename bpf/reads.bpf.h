/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Rebuilding readahead from the steps that the kernel takes, whichever hooks report them:
 *
 *   [fault]  ->  [miss or marker]  ->  window, or range read as it is  ->  folio added, ...
 *
 * The steps of one operation run in one task, so a record for each task ties them together.
 */
#pragma once

#include "refaults.bpf.h"
#include "thread_io.bpf.h"

/*
 * The rate limit on events for lone misses, which are those that start no readahead. It lets
 * through enough of them for the agent to recognise a random reader.
 */
#define LONE_MISSES_PER_SLOT 256
#define LONE_MISS_SLOT_NS 100000000
/*
 * A miss at most this far before the previous one suggests a backward reader. The distance is large
 * enough for a mapping with the default read-around.
 */
#define NEAR_PAGES 32
/* Wake the agent after every PROMPT_WAITS waits of a stream, for its first PROMPT_WAITS_MAX. */
#define PROMPT_WAITS 8
#define PROMPT_WAITS_MAX 64
/* Wake the agent after every PROMPT_MISSES misses of a file, for its first PROMPT_MISSES_MAX. */
#define PROMPT_MISSES 8
#define PROMPT_MISSES_MAX 255

/* Each marker halves this, so four in a row bring it to 0. */
#define READ_AROUND_WEIGHT 8

enum read_step {
	STEP_IDLE,
	STEP_FAULTED,
	STEP_TRIGGERED, /* miss or marker seen; the range to read is not known yet */
	STEP_READING,
};

struct read_operation {
	struct address_space *mapping;
	__u32 step;
	/*
	 * The kernel may pass the rest of this window from page_cache_ra_order() to
	 * page_cache_ra_unbounded().
	 */
	__u32 may_fall_back;
	__u32 reclaim_tick; /* the tick of the task's latest reclaim_event */
	__u64 end;
	__u64 run_start; /* the consecutive pages added since the last fetch_event */
	__u64 run_end;
	struct folio *last_folio; /* the folio that ends that run, unless the run is empty */
	struct window_event window; /* file_id is 0 for an operation that is out of scope */
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct read_operation);
} read_operations __weak SEC(".maps");

static __always_inline struct read_operation *current_operation(__u64 create)
{
	struct read_operation *operation =
		bpf_task_storage_get(&read_operations, bpf_get_current_task_btf(), NULL, create);

	if (!operation && create)
		count_loss();
	return operation;
}

static __always_inline __u64 demand_end(const struct window_event *window)
{
	return window->index + window->request_pages;
}

static __outlined void send_run(struct read_operation *operation)
{
	struct window_event *window = &operation->window;
	struct fetch_event event = { .file_id = window->file_id,
				     .start = operation->run_start,
				     .pages = operation->run_end - operation->run_start,
				     .index = window->index,
				     .request_pages = window->request_pages,
				     .trigger = window->trigger };
	bool demanded = event.start >= window->index && operation->run_end <= demand_end(window);

	operation->run_start = operation->run_end;
	if (event.pages && !demanded)
		send_event(&event, EVENT_FETCH, sizeof(event), false);
}

static __always_inline bool over_miss_limit(struct file_record *record)
{
	__u64 now_ns = bpf_ktime_get_ns();

	if (now_ns - record->slot_start_ns > LONE_MISS_SLOT_NS) {
		record->slot_start_ns = now_ns;
		record->slot_misses = 0;
	}
	return ++record->slot_misses > LONE_MISSES_PER_SLOT;
}

/*
 * Whether this miss looks like a backward or strided reader's: it is a short step back, or the same
 * step as the last. Only such misses wake the agent, because a wake-up delays the reader. This test
 * fails if several such readers share a file; the agent finds those at its next tick.
 */
static __always_inline bool may_be_progression(struct file_record *record,
					       const struct window_event *window)
{
	__s64 step = window->index - record->last_miss, change = step - record->last_step;

	record->last_miss = window->index;
	record->last_step = step;
	return (step < 0 && step >= -NEAR_PAGES) ||
	       ((step < 0 || step > window->request_pages) && change >= -1 && change <= 1);
}

/*
 * Whether to wake the agent for a stream that has begun to wait at its markers. A few waits are
 * enough for the agent to choose a window, and a short job would lose much of the gain if the agent
 * slept until its next tick.
 */
static __always_inline bool is_new_waiting_stream(struct file_record *record,
						  const struct window_event *window)
{
	if (window->trigger != TRIGGER_MARKER || !(window->flags & WINDOW_WAITS) ||
	    record->marker_waits > PROMPT_WAITS_MAX)
		return false;
	if (!record->marker_waits++ && window->file_pages > 4ULL * window->max_pages)
		send_memory_limit(window->file_id);
	return record->marker_waits % PROMPT_WAITS == 0;
}

/*
 * Whether to wake the agent for one of a file's first misses. A few dozen misses can justify
 * prefetching all of a small file, and they take less than a tick.
 */
static __always_inline bool is_new_missing_reader(struct file_record *record)
{
	return record->misses < PROMPT_MISSES_MAX && ++record->misses % PROMPT_MISSES == 0;
}

static __outlined void send_window(struct window_event *window)
{
	struct file_record *record = bpf_map_lookup_elem(&read_files, &window->file_id);
	bool miss = window->trigger == TRIGGER_MISS || window->trigger == TRIGGER_FAULT;
	struct inode_record *shared;
	bool urgent;

	if (!record)
		return;
	if (miss && !(window->flags & WINDOW_STATEFUL)) {
		if (over_miss_limit(record)) {
			__sync_fetch_and_add(&record->counters.unsent_misses, 1);
			return;
		}
	} else {
		shared = bpf_map_lookup_elem(&read_inodes, &record->inode_id);
		if (shared)
			shared->read_ahead = true;
		if (shared && window->trigger == TRIGGER_MARKER)
			shared->referenced_unread /= 2;
	}
	mark_refault(window, record, miss);
	window->counters = record->counters;
	urgent = miss ? may_be_progression(record, window) : is_new_waiting_stream(record, window);
	if (miss && is_new_missing_reader(record))
		urgent = true;
	send_event(window, EVENT_WINDOW, sizeof(*window), urgent);
}

/* Sends any event still pending from the task's last operation, and starts one on @mapping. */
static __always_inline void begin_operation(struct read_operation *operation,
					    struct address_space *mapping, __u64 index)
{
	if (operation->step == STEP_TRIGGERED && operation->window.file_id)
		send_window(&operation->window);
	else if (operation->step == STEP_READING && operation->window.file_id)
		send_run(operation);
	operation->mapping = mapping;
	operation->step = STEP_IDLE;
	operation->may_fall_back = false;
	operation->window = (struct window_event){ .index = index, .previous_end = -1 };
}

static __outlined void draft_window(struct read_operation *operation, struct file *file,
				    __u32 trigger, __u32 request_pages)
{
	struct address_space *mapping = operation->mapping;
	struct window_event *window = &operation->window;
	__u64 last_byte = BPF_CORE_READ(mapping, host, i_size) - 1;

	operation->step = STEP_TRIGGERED;
	window->trigger = trigger;
	window->request_pages = request_pages;
	window->file_pages = ((__s64)last_byte >> probe_config.page_shift) + 1;
	window->cached_pages = BPF_CORE_READ(mapping, nrpages);
	window->cgroup_id = bpf_get_current_cgroup_id();
	/* Directories and file systems' internal readahead have no struct file for the inode. */
	if (!file || BPF_CORE_READ(file, f_mapping) != mapping)
		return;
	window->max_pages = BPF_CORE_READ(file, f_ra.ra_pages);
	window->previous_end = BPF_CORE_READ(file, f_ra.prev_pos);
	window->flags |= file_flags(file);
	window->file_id =
		register_file(file, trigger == TRIGGER_HINT || (window->flags & WINDOW_MAPPED));
}

static __outlined void mark_program(struct read_operation *operation)
{
	if (operation->window.file_id && is_mapped_executable(operation->mapping))
		operation->window.flags |= WINDOW_PROGRAM;
}

static __always_inline void open_window(struct read_operation *operation, __u64 start, __u32 pages,
					__u32 async_pages)
{
	struct window_event *window = &operation->window;

	window->start = start;
	window->pages = pages;
	window->async_pages = async_pages;
	operation->step = STEP_READING;
	operation->end = start + pages < window->file_pages ? start + pages : window->file_pages;
	operation->run_start = operation->run_end = start;
	note_window_io(window, operation->mapping);
	if (window->file_id)
		send_window(window);
}

static __always_inline bool at_step(const struct read_operation *operation,
				    const struct address_space *mapping, __u32 step)
{
	return operation->mapping == mapping && operation->step == step;
}

static __always_inline void on_fault(struct address_space *mapping, __u64 index)
{
	struct read_operation *operation = current_operation(BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (!operation)
		return;
	begin_operation(operation, mapping, index);
	operation->step = STEP_FAULTED;
}

/* Handles a miss or a marker hit. It runs before the kernel updates @ra. */
static __always_inline void on_trigger(struct address_space *mapping, __u64 index,
				       struct file_ra_state *ra, __u32 request_pages, __u32 trigger)
{
	struct read_operation *operation = current_operation(BPF_LOCAL_STORAGE_GET_F_CREATE);
	__u32 flags = WINDOW_WAITS;

	if (!operation)
		return;
	if (at_step(operation, mapping, STEP_FAULTED) && operation->window.index == index) {
		/*
		 * For a fault, the kernel passes ra_pages as the request size, though only one page
		 * is needed. A fault reaches sync readahead only under MADV_SEQUENTIAL, so a miss
		 * here reveals that hint.
		 */
		request_pages = 1;
		flags |= WINDOW_MAPPED | (trigger == TRIGGER_MISS ? FILE_HINT_SEQUENTIAL : 0);
	}
	begin_operation(operation, mapping, index);
	operation->window.flags = flags;
	draft_window(operation, outer(untyped(ra), struct file, f_ra), trigger, request_pages);
	if (trigger == TRIGGER_MARKER && operation->window.file_id) {
		__u64 marker = BPF_CORE_READ(ra, start) + BPF_CORE_READ(ra, size) -
			       BPF_CORE_READ(ra, async_size);
		struct folio *folio = cached_folio(mapping, index);
		unsigned long state = folio_flags(folio);

		if (state & page_flag(PG_uptodate))
			operation->window.flags &= ~WINDOW_WAITS;
		if (!((marker ^ index) >> folio_order(folio, state)))
			operation->window.flags |= WINDOW_EXPECTED;
	}
}

/*
 * Handles the kernel reading the window in @ra. If no miss or marker hit came first, the window is
 * a fault's read-around.
 */
static __always_inline void on_window(struct address_space *mapping, __u64 start,
				      struct file_ra_state *ra)
{
	struct read_operation *operation = current_operation(0);

	if (!operation)
		return;
	if (at_step(operation, mapping, STEP_FAULTED)) {
		operation->window.flags = WINDOW_MAPPED | WINDOW_WAITS;
		draft_window(operation, outer(untyped(ra), struct file, f_ra), TRIGGER_FAULT, 1);
		mark_program(operation);
	}
	if (!at_step(operation, mapping, STEP_TRIGGERED))
		return;
	operation->window.flags |= WINDOW_STATEFUL;
	operation->may_fall_back = true;
	open_window(operation, start, BPF_CORE_READ(ra, size), BPF_CORE_READ(ra, async_size));
}

/*
 * For a hint such as FADV_WILLNEED, the hooks do not say which open file it came through. Find the
 * file by the system call's descriptor argument, or else through a VMA that maps it.
 */
static __always_inline void draft_hint(struct read_operation *operation)
{
	struct address_space *mapping = operation->mapping;
	bool prefetch = current_is_prefetcher();
	struct inode_record *shared;
	struct file *file = NULL;
	__u64 inode_id;

	if (!prefetch) {
		file = file_by_descriptor(syscall_argument(0), mapping);
		if (!file) {
			struct vm_area_struct *area = mapping_area(mapping);

			file = BPF_CORE_READ(area, vm_file);
		}
	}
	draft_window(operation, file, prefetch ? TRIGGER_PREFETCH : TRIGGER_HINT, 0);
	if (file || (!prefetch && !current_in_scope()))
		return;
	/* Pages that a worker or io_uring asked for are attributed to the inode's last reader. */
	inode_id = inode_id_of(BPF_CORE_READ(mapping, host));
	shared = bpf_map_lookup_elem(&read_inodes, &inode_id);
	if (shared) {
		__u64 last = shared->last_file_id;

		send_evicted_run(inode_id, take_evicted_run(shared));
		/* The agent may have forgotten that reader, and each page would count as a loss. */
		if (bpf_map_lookup_elem(&read_files, &last))
			operation->window.file_id = last;
	}
}

/*
 * Handles the kernel reading a plain range of pages: a lone miss, a hint, or the rest of a window.
 */
static __always_inline void on_range(struct address_space *mapping, __u64 start, __u32 pages)
{
	struct read_operation *operation = current_operation(BPF_LOCAL_STORAGE_GET_F_CREATE);
	struct window_event *window;

	if (!operation)
		return;
	window = &operation->window;
	if (operation->mapping == mapping && operation->step != STEP_TRIGGERED) {
		bool falls_back = operation->may_fall_back && start >= window->start &&
				  start + pages == operation->end;
		/*
		 * The kernel splits a forced read into pieces of 2 MiB; treat them as one
		 * operation.
		 */
		bool next_piece = !(window->flags & WINDOW_STATEFUL) && start == operation->end &&
				  start > window->index && start < demand_end(window);

		if (falls_back || next_piece) {
			operation->may_fall_back = false;
			operation->step = STEP_READING;
			operation->end = start + pages;
			return;
		}
	}
	if (!at_step(operation, mapping, STEP_TRIGGERED) || window->trigger != TRIGGER_MISS) {
		begin_operation(operation, mapping, start);
		draft_hint(operation);
	}
	open_window(operation, start, pages, 0);
}

/*
 * Handles a fault that reads only its own page, either under MADV_RANDOM or because the kernel has
 * stopped read-around after too many misses.
 */
static __always_inline void open_lone_fault(struct read_operation *operation)
{
	struct vm_area_struct *area = mapping_area(operation->mapping);

	operation->window.flags = WINDOW_MAPPED | WINDOW_WAITS;
	if (BPF_CORE_READ(area, vm_flags) & VM_RAND_READ)
		operation->window.flags |= FILE_HINT_RANDOM;
	draft_window(operation, BPF_CORE_READ(area, vm_file), TRIGGER_FAULT, 1);
	mark_program(operation);
	open_window(operation, operation->window.index, 1, 0);
}

static __always_inline void count_fetch(const struct window_event *window, __u64 start, __u64 end)
{
	struct file_record *record = bpf_map_lookup_elem(&read_files, &window->file_id);
	__u64 low = start > window->index ? start : window->index;
	__u64 high = end < demand_end(window) ? end : demand_end(window);

	if (!record) {
		count_loss();
		return;
	}
	__sync_fetch_and_add(&record->counters.fetched_pages, end - start);
	if (high > low)
		__sync_fetch_and_add(&record->counters.demanded_pages, high - low);
	if (window->trigger == TRIGGER_PREFETCH)
		__sync_fetch_and_add(&record->counters.prefetched_pages, end - start);
}

/*
 * With the multi-generational LRU, Linux 7.2 sets PG_referenced on every folio that a fault reads,
 * its read-around included. The flag then says nothing about use in that file. This is detected on
 * the previous folio of the window: while it is locked for its read, nobody can have used it.
 * A stream goes on to use its windows, so after a few markers in a row the flag counts again.
 */
static __outlined void check_referenced(struct read_operation *operation)
{
	unsigned long both = page_flag(PG_locked) | page_flag(PG_referenced);
	struct file_record *record;
	struct inode_record *shared;

	if ((folio_flags(operation->last_folio) & both) != both)
		return;
	record = bpf_map_lookup_elem(&read_files, &operation->window.file_id);
	shared = record ? bpf_map_lookup_elem(&read_inodes, &record->inode_id) : NULL;
	if (shared)
		shared->referenced_unread = READ_AROUND_WEIGHT;
}

static __always_inline void on_folio_added(struct folio *folio)
{
	struct read_operation *operation = current_operation(0);
	struct address_space *mapping = folio->mapping;
	__u64 start = folio->index, end;
	bool in_window;

	if (!operation || operation->mapping != mapping)
		return;
	end = start + (1U << folio_order(folio, folio_flags(folio)));
	if (operation->step == STEP_FAULTED && operation->window.index >= start &&
	    operation->window.index < end)
		open_lone_fault(operation);
	if (!operation->window.file_id)
		return;
	in_window = operation->step == STEP_READING && start < operation->end &&
		    end > operation->run_end;
	/*
	 * A folio outside the window comes from a write, or from a file system that rounds a read
	 * up to whole extents. Count the latter, for regular files, but never a write.
	 */
	if (inode_locked_by_current(mapping->host) ||
	    (!in_window && !inode_is(mapping->host, S_IFREG)))
		return;
	count_fetch(&operation->window, start, end);
	if (!in_window)
		return;
	if (start != operation->run_end) {
		send_run(operation);
		operation->run_start = start;
	}
	if (end >= operation->end && operation->run_start < start &&
	    operation->window.trigger == TRIGGER_FAULT)
		check_referenced(operation);
	operation->last_folio = folio;
	operation->run_end = end;
	if (end >= operation->end) {
		send_run(operation);
		operation->step = STEP_IDLE;
		operation->may_fall_back = false;
	}
}
