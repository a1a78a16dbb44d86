/* SPDX-License-Identifier: GPL-2.0-only */
/* The agent's queries about a write stream: how much is unwritten, and where its file is. */
#include "page_marks.bpf.h"
#include "write_records.bpf.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct write_location);
} write_location SEC(".maps");

/* Only the agent's single thread runs this program, so one static buffer is enough. */
static struct mark_walk marks_walk;

static __always_inline int locate(struct inode *inode)
{
	__u32 zero = 0, draft_index = DRAFT_OF_QUERY;
	struct write_location *location = bpf_map_lookup_elem(&write_location, &zero);
	struct writer_draft *draft = bpf_map_lookup_elem(&writer_drafts, &draft_index);
	struct inode___writes *named = (void *)inode;
	struct hlist_node *alias;
	struct path_names *names;

	if (!location || !draft)
		return 1;
	alias = BPF_CORE_READ(named, i_dentry.first);
	if (!alias)
		return 1;
	names = &draft->names;
	names->used = 0;
	names->whole = false;
	names->dentry = dentry_of_alias(alias);
	/* Without a mount, the walk ends at the file system's own root. */
	names->mount = NULL;
	bpf_loop(PATH_MAX_STEPS, name_one_component, &names, 0);
	if (!draft->names.whole || draft->names.used > sizeof(location->names))
		return 1;
	location->device = BPF_CORE_READ(inode, i_sb, s_dev);
	location->names_bytes = draft->names.used;
	bpf_probe_read_kernel(location->names, sizeof(location->names), draft->names.text);
	return 0;
}

/*
 * Whether the writer's file is still open. Once it is closed, its struct file may be reused for a
 * reader of the same inode, so also check that it is open for writing.
 */
static __always_inline bool is_still_open(const struct write_record *record)
{
	struct file *file = record->file;

	return file_is_alive(file) && BPF_CORE_READ(file, f_mapping) == record->mapping &&
	       (BPF_CORE_READ(file, f_mode) & FMODE_WRITE);
}

static __always_inline void count_unwritten(struct unwritten_event *event,
					    const struct write_record *record, bool count_dirty)
{
	struct mark_walk *walk = &marks_walk;
	__u64 from = record->lowest;

	/* Write-behind also covers appends made before the stream was seen, so count from there. */
	if (event->searched_from < from)
		from = event->searched_from;
	walk->mapping = record->mapping;
	walk->end = record->highest;
	walk_marks(walk, PAGECACHE_TAG_DIRTY, event->searched_from, true);
	event->first_dirty = walk->first;
	/* Count dirty pages first, so that one whose writeback starts meanwhile is not missed. */
	if (count_dirty) {
		walk_marks(walk, PAGECACHE_TAG_DIRTY, from, false);
		event->dirty_pages = walk->pages;
	}
	if (record->state.flags & WRITE_APPENDS)
		from = 0;
	walk_marks(walk, PAGECACHE_TAG_WRITEBACK, from, false);
	event->writeback_pages = walk->pages;
}

SEC("syscall")
int query_writer(struct write_query *request)
{
	__u64 stream_id = request->stream_id;
	struct write_record *record = bpf_map_lookup_elem(&write_streams, &stream_id);
	struct unwritten_event event = { .state = { stream_id, .flags = WRITE_FORGOTTEN },
					 .dirty_pages = WRITE_NO_PAGE,
					 .searched_from = request->search_from,
					 .first_dirty = WRITE_NO_PAGE };
	struct address_space *mapping = record ? record->mapping : NULL;
	struct inode *inode = BPF_CORE_READ(mapping, host);
	bool in_memory = record && inode_id_of(inode) == record->inode_id;

	if (request->kind == WRITE_QUERY_SET_AGENT) {
		writes_agent_tgid = bpf_get_current_pid_tgid() >> 32;
		return 0;
	}
	if (request->kind == WRITE_QUERY_LOCATE)
		return in_memory ? locate(inode) : 1;
	marks_walk.steps = 0;
	if (record && record->name_id) {
		event.state = record->state;
		if (!in_memory)
			event.state.flags |= WRITE_GONE | WRITE_CLOSED;
		else if (is_still_open(record))
			announce_writer(record, DRAFT_OF_QUERY);
		else
			event.state.flags |= WRITE_CLOSED;
		if (in_memory) {
			event.state.flags = (event.state.flags & ~INODE_FLAGS) | inode_flags(inode);
			event.size_bytes = BPF_CORE_READ(inode, i_size);
			count_unwritten(&event, record, request->kind == WRITE_QUERY_COUNT);
		}
		/* The agent stops asking about a closed, clean stream, so report its next write. */
		if ((event.state.flags & WRITE_CLOSED) && !event.dirty_pages &&
		    !event.writeback_pages)
			record->next_event_pages = 0;
	}
	request->steps = marks_walk.steps;
	return !send_event(&event, EVENT_UNWRITTEN, sizeof(event), false);
}
