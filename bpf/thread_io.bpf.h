/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Records each thread's latest I/O, from which waits.bpf.c infers what a sleeping thread waits for.
 */
#pragma once

#include "common.bpf.h"
#include "io.h"
#include "io_events.h"

/*
 * A thread earns a point for each marker hit, up to this many. Each point lets it do one small I/O
 * without being reported as latency-dependent; see dependent_is_due().
 */
#define STREAM_SCORE_MAX 4

/* Counts the agent's ticks, so that rate limits need no clock. Defined in common.bpf.c. */
extern __u32 tick_count;

enum io_kind {
	IO_OTHER, /* a write, a swap-in, or anything out of scope */
	IO_DATA,
	IO_METADATA,
};

struct thread_io {
	struct wait_event wait; /* waiting time that has not been sent yet */
	__u64 file_id; /* the file of its latest miss or marker hit; 0 after a direct read */
	__u64 active_ns; /* when it last read metadata, or woke from a wait */
	__u64 asleep_ns; /* when the present wait began, or 0 */
	__u64 waited_ns; /* the total over the thread's life */
	__u64 running_ns; /* its CPU time at its latest process_event, or at its first wait */
	struct gendisk *disk; /* the disk for which disk_in_scope was computed, at disk_tick */
	__u32 disk_tick;
	__u32 wait_tick; /* the tick of its latest wait_event */
	/*
	 * The tick of its latest dependent_event without DEPENDENT_UNCACHED, and with it. They are
	 * kept apart because the agent ignores the misses of a served process, but not its syncs.
	 */
	__u32 dependent_tick;
	__u32 uncached_tick;
	__u32 process_tick; /* one more than the tick of its latest process_event; or 0 */
	__u8 kind;
	__u8 file_waits; /* waits in a row for wait.file_id, counted up to EARLY_WAITS_MAX */
	__u8 stream_score;
	bool disk_in_scope;
	bool in_window; /* it has not slept since its latest miss or marker */
	bool is_worker; /* it prefetches for pagepilot */
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct thread_io);
} thread_ios __weak SEC(".maps");

static __always_inline struct thread_io *current_io(void)
{
	return bpf_task_storage_get(&thread_ios, bpf_get_current_task_btf(), NULL,
				    BPF_LOCAL_STORAGE_GET_F_CREATE);
}

/* Any process can take the worker's comm, so also require a parent that runs as root. */
static __always_inline bool current_is_prefetcher(void)
{
	union {
		char text[EVENT_COMM_BYTES];
		__u64 words[2];
	} name, worker = { PREFETCH_WORKER_COMM };
	struct task_struct *task = current_task();

	bpf_get_current_comm(name.text, sizeof(name.text));
	return name.words[0] == worker.words[0] && name.words[1] == worker.words[1] &&
	       BPF_CORE_READ(task, real_parent, cred, euid.val) == 0;
}

/* As send_event(), for a record that can wait for the agent's next tick. */
static __always_inline void send_at_next_tick(void *record, __u16 type, __u64 size)
{
	if (bpf_ringbuf_query(&ring, BPF_RB_AVAIL_DATA) > RING_BYTES / 8) {
		send_event(record, type, size, false);
		return;
	}
	*(struct event *)record =
		(struct event){ .type = type, .size = size, .time_ns = bpf_ktime_get_ns() };
	if (bpf_ringbuf_output(&ring, record, size, BPF_RB_NO_WAKEUP))
		count_loss();
}

/*
 * Called for each I/O that the thread must wait for. Returns whether to send a dependent_event,
 * which asks the agent to keep the disk's queue short. None is sent for a thread that mostly
 * streams, since it gains more from large windows than its few small reads lose by queueing behind
 * them.
 */
static __always_inline bool dependent_is_due(struct thread_io *io, __u32 *tick)
{
	if (io->stream_score) {
		io->stream_score--;
		return false;
	}
	if (io->is_worker || *tick == tick_count)
		return false;
	*tick = tick_count;
	return true;
}

static __always_inline bool window_is_dependent(const struct window_event *window)
{
	if (window->trigger == TRIGGER_FAULT)
		return true;
	/*
	 * The kernel opens a sequential window for a read at the start of any file. If the file is
	 * small, no stream follows, so that read counts as latency-dependent too.
	 */
	return window->trigger == TRIGGER_MISS &&
	       (!(window->flags & WINDOW_STATEFUL) ||
		window->file_pages <= (128U << 10) >> probe_config.page_shift);
}

/* Records that the current thread is about to read @window of @mapping. */
static __outlined void note_window_io(const struct window_event *window,
				      const struct address_space *mapping)
{
	struct dependent_event event = { .file_id = window->file_id };
	struct thread_io *io = current_io();

	if (!io)
		return;
	if (window->trigger == TRIGGER_PREFETCH)
		io->is_worker = true;
	io->file_id = window->file_id;
	io->kind = window->file_id && !io->is_worker ? IO_DATA : IO_OTHER;
	io->in_window = true;
	/*
	 * A marker hit shows that the thread is streaming. But random faults sometimes hit a marker
	 * left by an earlier read-around, so in a mapping only the expected marker counts.
	 */
	if (window->trigger == TRIGGER_MARKER && io->stream_score < STREAM_SCORE_MAX &&
	    (window->flags & (WINDOW_MAPPED | WINDOW_EXPECTED)) != WINDOW_MAPPED)
		io->stream_score++;
	if (!window_is_dependent(window) || !dependent_is_due(io, &io->dependent_tick))
		return;
	event.pid = visible_pid(current_task());
	name_bdi((struct bdi_key *)event.bdi, inode_bdi(BPF_CORE_READ(mapping, host)));
	if (device_in_scope((struct bdi_key *)event.bdi))
		send_at_next_tick(&event, EVENT_DEPENDENT, sizeof(event));
}

struct limit_walk {
	struct page_counter *counter;
	struct memory_event event;
};

static long take_tighter_limit(__u32 level, struct limit_walk *walk)
{
	struct page_counter *counter = walk->counter;
	__u64 max = BPF_CORE_READ(counter, max), high = BPF_CORE_READ(counter, high);

	if (!counter)
		return 1;
	if (high && high < max)
		max = high;
	if (max < walk->event.limit_pages) {
		walk->event.limit_pages = max;
		walk->event.limit_id = mix(probe_config.salt, (__u64)counter);
	}
	walk->counter = BPF_CORE_READ(counter, parent);
	return 0;
}

/*
 * Sends the current process's tightest memory limit, on cgroup v1 or v2. Sends nothing if the
 * kernel has no memory controller.
 */
static __outlined void send_memory_limit(__u64 file_id)
{
	struct limit_walk walk = { .event = { .file_id = file_id, .limit_pages = -1ULL } };
	struct css_set *set = BPF_CORE_READ((struct task_struct___io *)current_task(), cgroups);
	void **subsystems = __builtin_preserve_access_index(&set->subsys[0]);
	struct mem_cgroup *memcg;

	if (!bpf_core_enum_value_exists(enum cgroup_subsys_id, memory_cgrp_id))
		return;
	/*
	 * The cast is valid because cgroup_subsys_state is the first member of struct mem_cgroup.
	 */
	memcg = (struct mem_cgroup *)read_word(
		subsystems + bpf_core_enum_value(enum cgroup_subsys_id, memory_cgrp_id));
	walk.counter = __builtin_preserve_access_index(&memcg->memory);
	bpf_loop(CGROUP_MAX_DEPTH, take_tighter_limit, &walk, 0);
	send_at_next_tick(&walk.event, EVENT_MEMORY, sizeof(walk.event));
}
