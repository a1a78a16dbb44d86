/* SPDX-License-Identifier: GPL-2.0-only */
/* BPF's records of the files being read, and the events that announce those files to the agent. */
#pragma once

#include "common.bpf.h"

/*
 * The most records on any machine; the loader lowers it to suit the number of CPUs. The agent
 * deletes the records of files that it drops.
 */
#define RECORDS_MAX 32768
/* A file's identifier appears in JSON, where many readers keep only 53 bits of a number. */
#define ID_SPARE_BITS 11

struct file_record {
	struct file *file;
	struct address_space *mapping;
	__u64 inode_id;
	__u64 slot_start_ns; /* when the current period of the rate limit on lone misses began */
	__u64 last_miss;
	__s64 last_step;
	__u64 refault_limit_id; /* as in its latest refault_event */
	__u32 slot_misses;
	__u32 exec_id; /* the process's exec ID when the agent was last told its name */
	__u8 announced;
	__u8 misses; /* counted up to PROMPT_MISSES_MAX */
	__u16 marker_waits;
	struct file_counters counters;
};

struct inode_record {
	struct address_space *mapping;
	__u64 last_file_id;
	/* Evictions not yet sent, packed by run_pack() so that they can be taken atomically. */
	__u64 evicted_run;
	__u16 read_ahead; /* the inode has had readahead, so its evictions matter */
	/* While this is positive, PG_referenced does not show use; see check_referenced(). */
	__u16 referenced_unread;
	__u32 query_due; /* the agent was sent an eviction, and will query for evicted_run */
};

struct file_draft {
	struct file_event event;
	struct path_names names;
	/* A lock, since an fentry program stays on its CPU but can be preempted by another task. */
	__u64 in_use;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, RECORDS_MAX);
	__type(key, __u64);
	__type(value, struct file_record);
} read_files __weak SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, RECORDS_MAX);
	__type(key, __u64);
	__type(value, struct inode_record);
} read_inodes __weak SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct file_draft);
} file_drafts __weak SEC(".maps");

/*
 * A run of evicted pages is packed into 64 bits: 40 for its start, 16 for its length, 4 for the
 * order of its last folio, and 4 for flags.
 */
#define RUN_MAX_PAGES ((1U << 16) - 1)
#define run_pack(start, pages, order, flags) \
	((__u64)(start) << 24 | (__u64)(pages) << 8 | (order) << 4 | (flags))
#define run_start(run) ((run) >> 24)
#define run_pages(run) ((run) >> 8 & RUN_MAX_PAGES)
#define run_order(run) ((run) >> 4 & 0xf)
#define run_flags(run) ((run)&0xf)

static __always_inline void send_evicted_run(__u64 inode_id, __u64 run)
{
	struct evict_event event = { .inode_id = inode_id,
				     .start = run_start(run),
				     .pages = run_pages(run),
				     .last_folio_pages = 1U << run_order(run),
				     .flags = run_flags(run) };

	if (run)
		send_event(&event, EVENT_EVICT, sizeof(event), false);
}

static __always_inline __u64 take_evicted_run(struct inode_record *record)
{
	return record->evicted_run ? __sync_lock_test_and_set(&record->evicted_run, 0) : 0;
}

/*
 * Whether @cgroup_id differs from the last one announced. If so the agent is woken early, since it
 * must look up the cgroup's path before the cgroup is removed.
 */
static __always_inline bool is_new_cgroup(__u64 cgroup_id)
{
	bool differs = cgroup_id != last_announced_cgroup;

	if (differs)
		last_announced_cgroup = cgroup_id;
	return differs;
}

static __always_inline bool announce_file(struct file *file, __u64 file_id, __u64 inode_id,
					  bool mapped)
{
	struct inode *inode = BPF_CORE_READ(file, f_mapping, host);
	struct task_struct *task = current_task();
	struct task_struct *leader = BPF_CORE_READ(task, group_leader);
	struct file_draft *draft;
	struct file_event *event;
	__u32 zero = 0;
	__u64 used;
	bool sent;

	draft = bpf_map_lookup_elem(&file_drafts, &zero);
	if (!draft || __sync_lock_test_and_set(&draft->in_use, true)) {
		count_loss();
		return false;
	}
	event = &draft->event;
	__builtin_memset(event, 0, sizeof(*event));
	event->file_id = file_id;
	event->inode_id = inode_id;
	event->cookie = cookie_of(file, inode_id);
	event->cgroup_id = bpf_get_current_cgroup_id();
	event->ino = BPF_CORE_READ(file, f_inode, i_ino);
	event->pid = visible_pid(task);
	bpf_core_read_str(event->comm, sizeof(event->comm), &leader->comm);
	name_bdi((struct bdi_key *)event->bdi, inode_bdi(inode));
	bpf_probe_read_kernel_str(event->fstype, sizeof(event->fstype),
				  BPF_CORE_READ(inode, i_sb, s_type, name));
	used = name_path(&draft->names, file);
	/* execve reads a program's header before it sets comm, so use the file's name as comm. */
	if (!mapped && (BPF_CORE_READ(file, f_flags) & __FMODE_EXEC))
		bpf_probe_read_kernel_str(event->comm, sizeof(event->comm), draft->names.text);
	event->flags =
		file_flags(file) | file_traits(file) | (draft->names.whole ? 0 : FILE_PATH_CUT);
	sent = send_event(event, EVENT_FILE, sizeof(*event) + used,
			  is_new_cgroup(event->cgroup_id));
	draft->in_use = false;
	return sent;
}

static __always_inline bool announce_exec(__u64 file_id)
{
	struct exec_event event = { .file_id = file_id };
	struct task_struct *task = current_task();

	BPF_CORE_READ_STR_INTO(&event.comm, task, group_leader, comm);
	return send_event(&event, EVENT_EXEC, sizeof(event), false);
}

/*
 * Announces the file if it is new. Returns its ID, or 0 if it is out of scope or the event was
 * lost.
 */
static __outlined __u64 register_file(struct file *file, bool mapped)
{
	struct address_space *mapping = BPF_CORE_READ(file, f_mapping);
	struct inode *inode = BPF_CORE_READ(mapping, host);
	__u64 inode_id = inode_id_of(inode);
	__u64 file_id =
		mix(cookie_of(file, inode_id), process_id_of(current_task())) >> ID_SPARE_BITS;
	struct file_record *record = bpf_map_lookup_elem(&read_files, &file_id);
	struct inode_record *shared;

	if (!current_in_scope())
		return 0;
	if (!record) {
		struct file_record fresh = { .file = file,
					     .mapping = mapping,
					     .inode_id = inode_id,
					     .exec_id = current_exec_id() };
		struct bdi_key bdi;

		name_bdi(&bdi, inode_bdi(inode));
		if (!device_in_scope(&bdi))
			return 0;
		bpf_map_update_elem(&read_files, &file_id, &fresh, BPF_NOEXIST);
		record = bpf_map_lookup_elem(&read_files, &file_id);
	}
	shared = bpf_map_lookup_elem(&read_inodes, &inode_id);
	if (!shared) {
		struct inode_record fresh = { .mapping = mapping };

		bpf_map_update_elem(&read_inodes, &inode_id, &fresh, BPF_NOEXIST);
		shared = bpf_map_lookup_elem(&read_inodes, &inode_id);
	}
	if (!record || !shared) {
		count_loss();
		return 0;
	}
	if (!record->announced && !announce_file(file, file_id, inode_id, mapped))
		return 0;
	record->announced = true;
	if (record->exec_id != current_exec_id() && announce_exec(file_id))
		record->exec_id = current_exec_id();
	shared->last_file_id = file_id;
	/*
	 * Send pending evictions first, so that they precede the event that reads those pages
	 * again.
	 */
	send_evicted_run(inode_id, take_evicted_run(shared));
	return file_id;
}
