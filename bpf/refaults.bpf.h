/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Recognises refaults. reclaim.bpf.c notes which pages reclaim has evicted, and each readahead
 * window is looked up there. The kernel's own shadow entries are not used, since they do not say
 * how long ago a page was evicted, and their layout depends on the kernel's configuration.
 */
#pragma once

#include "read_records.bpf.h"

#include "memory_events.h"

#define RECLAIMED_CHUNK_PAGES 512
#define RECLAIMED_CHUNK_WORDS (RECLAIMED_CHUNK_PAGES / 64)
/* With 4 KiB pages, this covers up to 32 GiB. The least recently used chunks are dropped. */
#define RECLAIMED_CHUNKS_MAX 16384
/* A read this long after the eviction says little about the present shortage of memory. */
#define REFAULT_WITHIN_NS (600 * 1000000000ULL)

struct reclaimed_chunk {
	__u64 pages[RECLAIMED_CHUNK_WORDS];
	__u64 limit_id; /* of the latest eviction */
	__u64 time_ns;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, RECLAIMED_CHUNKS_MAX);
	__type(key, __u64);
	__type(value, struct reclaimed_chunk);
} reclaimed_chunks __weak SEC(".maps");

static __always_inline __u64 reclaimed_chunk_key(__u64 inode_id, __u64 index)
{
	return mix(inode_id, index / RECLAIMED_CHUNK_PAGES);
}

/*
 * Sets WINDOW_REFAULT if reclaim has evicted the page that missed or, for a window that no miss
 * opened, its first page.
 */
static __outlined void mark_refault(struct window_event *window, struct file_record *record,
				    bool miss)
{
	__u64 index = miss ? window->index : window->start;
	__u64 key = reclaimed_chunk_key(record->inode_id, index);
	struct reclaimed_chunk *chunk = bpf_map_lookup_elem(&reclaimed_chunks, &key);
	struct refault_event event = { .file_id = window->file_id };

	if (!chunk || !window->pages ||
	    !(chunk->pages[index / 64 % RECLAIMED_CHUNK_WORDS] >> index % 64 & 1) ||
	    bpf_ktime_get_ns() - chunk->time_ns > REFAULT_WITHIN_NS)
		return;
	event.limit_id = chunk->limit_id;
	if (event.limit_id != record->refault_limit_id &&
	    !send_event(&event, EVENT_REFAULT, sizeof(event), false))
		return;
	record->refault_limit_id = event.limit_id;
	window->flags |= WINDOW_REFAULT;
}
