/* SPDX-License-Identifier: GPL-2.0-only */
/* The BPF record of each write stream, and the event that announces its path to the agent. */
#pragma once

#include "common.bpf.h"
#include "write_abi.h"
#include "writes.h"

/*
 * Twice the size of the agent's table, since this map also holds files too small to be announced.
 */
#define WRITE_RECORDS_MAX 8192

/* The pointers hold no reference: what they point to is used only if inode_id still matches. */
struct write_record {
	struct write_state state;
	struct file *file;
	struct address_space *mapping;
	__u64 inode_id;
	__u64 name_id; /* a hash of the name last sent to the agent; 0 if none was sent */
	__u64 next_event_pages;
	__u64 lowest; /* this field and the next bound the pages that the stream has dirtied */
	__u64 highest;
	__u64 stray_start; /* the latest consecutive pages that were not part of the run */
	__u64 stray_end;
	__u32 tgid;
	__u32 exec_id;
};

struct writer_draft {
	struct writer_event event;
	struct path_names names;
};

/* A query can be preempted by a writer, so each builds its event in its own buffer. */
enum {
	DRAFT_OF_WRITER,
	DRAFT_OF_QUERY,
	DRAFTS
};

extern __u32 writes_agent_tgid;

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, WRITE_RECORDS_MAX);
	__type(key, __u64);
	__type(value, struct write_record);
} write_streams __weak SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, DRAFTS);
	__type(key, __u32);
	__type(value, struct writer_draft);
} writer_drafts __weak SEC(".maps");

#define INODE_FLAGS (WRITE_DELETED | WRITE_LOCKED)

static __always_inline __u32 inode_flags(const struct inode *inode)
{
	const struct inode___writes *linked = (const void *)inode;

	return (BPF_CORE_READ(linked, i_nlink) ? 0 : WRITE_DELETED) |
	       (BPF_CORE_READ(inode, i_flctx) ? WRITE_LOCKED : 0);
}

static __always_inline __u64 name_id_of(const struct file *file)
{
	struct dentry *dentry = BPF_CORE_READ(file_user_path(file), dentry);
	struct dentry___writes *named = (void *)dentry;

	return mix((__u64)BPF_CORE_READ(dentry, d_parent), BPF_CORE_READ(named, d_name.hash_len)) |
	       1;
}

/* Sends the stream's path, unless the agent has it. Returns whether the agent has it now. */
static __always_inline bool announce_writer(struct write_record *record, __u32 draft_index)
{
	struct writer_draft *draft = bpf_map_lookup_elem(&writer_drafts, &draft_index);
	struct address_space *mapping = record->mapping;
	struct file *file = record->file;
	__u64 name_id = name_id_of(file), used;
	struct writer_event *event;

	if (!draft || name_id == record->name_id)
		return record->name_id;
	event = &draft->event;
	event->stream_id = record->state.stream_id;
	event->inode_id = record->inode_id;
	name_bdi((struct bdi_key *)event->bdi, BPF_CORE_READ(mapping, host, i_sb, s_bdi));
	used = name_path(&draft->names, file);
	event->flags =
		(record->name_id ? WRITER_RENAMED : 0) | (draft->names.whole ? 0 : WRITER_PATH_CUT);
	if (send_event(event, EVENT_WRITER, sizeof(*event) + used, false))
		record->name_id = name_id;
	return record->name_id;
}
