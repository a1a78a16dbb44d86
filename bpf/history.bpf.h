/* SPDX-License-Identifier: GPL-2.0-only */
/* Definitions shared by the BPF programs that follow runs and the one that scans their files. */
#pragma once

#include "common.bpf.h"
#include "history.h"
#include "history_events.h"

#define RUN_FILES_MAX 32768
#define FAULTED_GROUPS_MAX 8192

struct run_file_record {
	/*
	 * No reference is held, so this pointer is trusted only while inode_id_of() its host still
	 * equals inode_id.
	 */
	struct address_space *mapping;
	__u64 inode_id;
	__u32 misses;
	__u32 markers;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, RUN_FILES_MAX);
	__type(key, __u64);
	__type(value, struct run_file_record);
} run_files __weak SEC(".maps");

/*
 * A write to a private mapping, as for relocations, copies the page and leaves the cached page
 * neither referenced nor mapped. Nor does unmapping mark a page as referenced under MADV_RANDOM. A
 * scan would overlook such pages, so the faults of a start are noted here. Each value is the bitmap
 * of one group of pages, and its key is faulted_key().
 */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, FAULTED_GROUPS_MAX);
	__type(key, __u64);
	__type(value, __u64);
} faulted_pages __weak SEC(".maps");

static __always_inline __u64 faulted_key(__u64 exec_id, __u64 inode_id, __u64 index)
{
	return mix(exec_id ^ inode_id, index / GROUP_PAGES);
}

/* Linux 6.7 renamed i_mtime, and 6.11 split it into seconds and nanoseconds. */
static __always_inline __u64 inode_mtime_ns(const struct inode *inode)
{
	const struct inode___history_6_6 *oldest = (const void *)inode;
	const struct inode___history_6_10 *older = (const void *)inode;
	const struct inode___history *current = (const void *)inode;
	const __u64 ns_per_s = 1000000000;

	if (bpf_core_field_exists(oldest->i_mtime))
		return BPF_CORE_READ(oldest, i_mtime.tv_sec) * ns_per_s +
		       BPF_CORE_READ(oldest, i_mtime.tv_nsec);
	if (bpf_core_field_exists(older->__i_mtime))
		return BPF_CORE_READ(older, __i_mtime.tv_sec) * ns_per_s +
		       BPF_CORE_READ(older, __i_mtime.tv_nsec);
	return BPF_CORE_READ(current, i_mtime_sec) * ns_per_s +
	       BPF_CORE_READ(current, i_mtime_nsec);
}

static __always_inline void read_version(struct file_version *version, const struct inode *inode)
{
	version->size_bytes = BPF_CORE_READ(inode, i_size);
	version->mtime_ns = inode_mtime_ns(inode);
	version->ino = BPF_CORE_READ(inode, i_ino);
	version->generation = BPF_CORE_READ(inode, i_generation);
}

/*
 * Returns mapping->host. Use this for a pointer that is stored in one of our own structs: reading
 * through that struct in one BPF_CORE_READ() would make CO-RE try to relocate the struct too.
 */
static __always_inline struct inode *mapping_host(const struct address_space *mapping)
{
	return BPF_CORE_READ(mapping, host);
}
