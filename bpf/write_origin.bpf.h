/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds the open file through which a folio is being dirtied. The tracepoint does not say, and
 * finding out takes some 25 reads of kernel memory, so each CPU caches the answer for a few files.
 */
#pragma once

#include "write_records.bpf.h"

#define ORIGINS 16
/* An entry expires after this many pages, so that a new cgroup or fadvise hint is noticed. */
#define ORIGIN_LIFE_PAGES 256
/* If the system call does not name the file, as with io_uring, search this many descriptors. */
#define DESCRIPTORS_SEARCHED 1024
/*
 * After a search of more descriptors than this, the next search is delayed by
 * PAUSE_PER_DESCRIPTOR_NS for each, so that searching uses at most 2% of a CPU.
 */
#define DESCRIPTORS_FREE 64
#define PAUSE_PER_DESCRIPTOR_NS 10000

struct origin {
	__u64 stream_id; /* 0 for writes that are not followed */
	__u64 inode_id;
	struct file *file;
	__u32 fd;
	__u32 flags;
	/* The entry is valid while these are unchanged. */
	struct address_space *mapping;
	__u64 thread;
	__u64 inode_key;
	__u64 argument;
	struct file **slot;
	__u64 slot_content;
	__u32 open_flags;
	__s32 pages_left;
	__u64 end; /* the page after the last folio that was dirtied */
	__u64 next_search_ns;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, ORIGINS);
	__type(key, __u32);
	__type(value, struct origin);
} write_origins SEC(".maps");

/* Reads f_flags rather than f_iocb_flags, which is derived from it and which RHEL 9 lacks. */
static __always_inline __u32 open_flags_of(const struct file *file)
{
	return BPF_CORE_READ(file, f_flags);
}

/* chattr +S and mount -o sync set no flag in the open file, so check the inode and superblock. */
static __always_inline bool is_synchronous(const struct inode *inode)
{
	const struct inode___writes *flagged = (const void *)inode;

	return (BPF_CORE_READ(flagged, i_flags) & S_SYNC) ||
	       (BPF_CORE_READ(flagged, i_sb, s_flags) & SB_SYNCHRONOUS);
}

static __outlined bool try_descriptor(struct origin *origin, __u32 fd)
{
	struct file *file = file_by_descriptor(fd, origin->mapping);

	if (!file || !(BPF_CORE_READ(file, f_mode) & FMODE_WRITE))
		return false;
	origin->file = file;
	origin->fd = fd;
	return true;
}

static long search_one(__u32 fd, struct origin **origin)
{
	return try_descriptor(*origin, fd);
}

/*
 * Finds the descriptor being written to. It is the first argument of write and sendfile, and the
 * third of copy_file_range and splice. Failing those, try the previous descriptor, then search.
 */
static __always_inline bool find_file(struct origin *origin, struct task_struct *task)
{
	__u64 now_ns, count;

	if (try_descriptor(origin, origin->argument) ||
	    try_descriptor(origin, syscall_argument(2)) || try_descriptor(origin, origin->fd))
		return true;
	now_ns = bpf_ktime_get_ns();
	if (now_ns < origin->next_search_ns || (BPF_CORE_READ(task, flags) & PF_KTHREAD))
		return false;
	count = BPF_CORE_READ(task, files, fdt, max_fds);
	count = bpf_loop(count < DESCRIPTORS_SEARCHED ? count : DESCRIPTORS_SEARCHED, search_one,
			 &origin, 0);
	if (count > DESCRIPTORS_FREE)
		origin->next_search_ns = now_ns + count * PAUSE_PER_DESCRIPTOR_NS;
	return origin->file;
}

static __outlined void trace_origin(struct origin *origin)
{
	struct address_space *mapping = origin->mapping;
	struct inode *inode = BPF_CORE_READ(mapping, host);
	struct task_struct *task = current_task();
	struct bdi_key bdi;
	struct file *file;

	origin->stream_id = 0;
	origin->file = NULL;
	origin->argument = syscall_argument(0);
	origin->pages_left = ORIGIN_LIFE_PAGES;
	if (origin->thread >> 32 == writes_agent_tgid || !current_in_scope())
		return;
	name_bdi(&bdi, BPF_CORE_READ(inode, i_sb, s_bdi));
	if (!device_in_scope(&bdi) || !find_file(origin, task))
		return;
	file = origin->file;
	origin->slot = BPF_CORE_READ(task, files, fdt, fd) + origin->fd;
	origin->slot_content = read_word(origin->slot);
	origin->open_flags = open_flags_of(file);
	if ((origin->open_flags & (O_DSYNC | probe_config.o_direct)) || is_synchronous(inode) ||
	    (BPF_CORE_READ(file, f_mode) & FMODE_RANDOM))
		origin->flags = WRITE_IGNORED;
	else
		origin->flags = origin->open_flags & O_APPEND ? WRITE_APPENDS : 0;
	origin->inode_id = inode_id_of(inode);
	origin->stream_id = origin->flags & WRITE_APPENDS ? origin->inode_id :
							    cookie_of(file, origin->inode_id);
}

static __always_inline bool is_same_descriptor(const struct origin *origin)
{
	return syscall_argument(0) == origin->argument &&
	       (!origin->stream_id || (read_word(origin->slot) == origin->slot_content &&
				       open_flags_of(origin->file) == origin->open_flags));
}

/*
 * Returns the origin of a write to pages @start to @end, or NULL if such writes are not followed.
 * @mapping must be the hook's own typed pointer, since it is dereferenced directly. If a thread
 * continues at the end of its last folio, its descriptor is not checked again, which halves the
 * cost of a small append.
 */
static __always_inline struct origin *origin_of(struct address_space *mapping, __u64 start,
						__u64 end)
{
	__u64 inode_key = (__u64)mapping->host->i_generation << 32 ^ mapping->host->i_ino;
	__u64 thread = bpf_get_current_pid_tgid();
	__u32 index = mix(0, inode_key) % ORIGINS;
	struct origin *origin = bpf_map_lookup_elem(&write_origins, &index);

	if (!origin)
		return NULL;
	if (origin->mapping != mapping || origin->inode_key != inode_key ||
	    origin->thread != thread || origin->pages_left <= 0 ||
	    (origin->end != start && !is_same_descriptor(origin))) {
		origin->mapping = mapping;
		origin->inode_key = inode_key;
		origin->thread = thread;
		trace_origin(origin);
	}
	origin->pages_left -= (__s32)(end - start);
	origin->end = end;
	return origin->stream_id ? origin : NULL;
}
