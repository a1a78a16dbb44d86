/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Follows buffered writers. The hook runs when a clean folio becomes dirty, so writing to a folio
 * that is already dirty costs nothing. The writer holds the inode's lock, so a record needs no lock
 * of its own.
 */
#include "write_origin.bpf.h"

#define EVENT_EVERY_BYTES (1U << 20)
/* Out-of-order writes shorter than this, such as to a header or an index, do not end the run. */
#define STRAY_MAX_BYTES (256U << 10)
/* These flags are costly to read, so they are refreshed for each event and not for each folio. */
#define SLOW_FLAGS (WRITE_FLUSHES | INODE_FLAGS)

#define pages_of(bytes) ((__u64)(bytes) >> probe_config.page_shift)

__u32 writes_agent_tgid = 0;

static __outlined struct write_record *add_record(const struct origin *origin)
{
	struct write_record fresh = { .state.stream_id = origin->stream_id,
				      .mapping = origin->mapping,
				      .inode_id = origin->inode_id,
				      .next_event_pages = pages_of(WRITE_ANNOUNCE_BYTES),
				      .lowest = WRITE_NO_PAGE };

	if (bpf_map_update_elem(&write_streams, &origin->stream_id, &fresh, BPF_NOEXIST))
		count_loss();
	return bpf_map_lookup_elem(&write_streams, &origin->stream_id);
}

static __always_inline void start_run(struct write_record *record, __u64 start)
{
	record->state.run_id = bpf_ktime_get_ns();
	record->state.run_start = start;
	record->state.grown_from = WRITE_NO_PAGE;
	record->stray_end = WRITE_NO_PAGE;
}

/*
 * Extends the stream's run, or starts a new one. @grows says that the folio lies beyond i_size.
 * That identifies an append, because every file system dirties a folio before it raises i_size.
 */
static __always_inline void follow(struct write_record *record, __u64 start, __u64 end, bool grows,
				   __u32 flags)
{
	struct write_state *state = &record->state;
	bool truncated = grows && end < state->run_end;

	if (!state->run_id || truncated || ((flags ^ state->flags) & WRITE_IGNORED)) {
		start_run(record, start);
	} else if (end < state->run_end || (start > state->run_end && !(flags & WRITE_APPENDS))) {
		if (start != record->stray_end)
			record->stray_start = start;
		record->stray_end = end;
		/* The smallest write dirties a whole folio, however large that is. */
		if (start == record->stray_start ||
		    end - record->stray_start < pages_of(STRAY_MAX_BYTES))
			return;
		start_run(record, record->stray_start);
	}
	if (!grows && end > state->run_end)
		state->grown_from = WRITE_NO_PAGE;
	else if (grows && state->grown_from == WRITE_NO_PAGE)
		state->grown_from = start;
	state->run_end = end;
}

static __always_inline void name_writer(struct write_record *record, const struct file *file)
{
	struct task_struct *task = current_task();
	struct task_struct *leader = BPF_CORE_READ(task, group_leader);
	struct write_state *state = &record->state;

	state->cgroup_id = bpf_get_current_cgroup_id();
	state->pid = visible_pid(task);
	record->exec_id = current_exec_id();
	bpf_core_read_str(state->comm, sizeof(state->comm), &leader->comm);
	state->flags = (state->flags & ~SLOW_FLAGS) | inode_flags(BPF_CORE_READ(file, f_inode)) |
		       (BPF_CORE_READ(file, f_op, flush) ? WRITE_FLUSHES : 0);
}

static __outlined void report_progress(struct write_record *record)
{
	struct written_event event = { .state = record->state };
	/*
	 * The throttle must learn of a fast writer at once, so events wake the agent. A stream's
	 * first event does not, since the file may be a small one.
	 */
	bool urgent = record->name_id;

	record->next_event_pages = record->state.dirtied_pages + pages_of(EVENT_EVERY_BYTES);
	if (announce_writer(record, DRAFT_OF_WRITER))
		send_event(&event, EVENT_WRITTEN, sizeof(event), urgent);
}

SEC("tp_btf/writeback_dirty_folio")
int BPF_PROG(folio_dirtied, struct folio *folio, struct address_space *mapping)
{
	struct inode *inode = mapping ? mapping->host : NULL;
	struct write_record *record;
	struct origin *origin;
	__u64 start, end;
	bool due;

	count_run(folio_dirtied);
	/* A buffered write holds the inode's lock. This test excludes metadata and mmap writes. */
	if (!inode || (inode->i_mode & S_IFMT) != S_IFREG ||
	    inode->i_rwsem.owner.counter != (__s64)bpf_get_current_task())
		return 0;
	start = folio->index;
	end = start + (1U << folio_order(folio, folio_flags(folio)));
	origin = origin_of(mapping, start, end);
	if (!origin)
		return 0;
	record = bpf_map_lookup_elem(&write_streams, &origin->stream_id) ?: add_record(origin);
	if (!record)
		return 0;

	follow(record, start, end, end > pages_of(inode->i_size), origin->flags);
	record->lowest = start < record->lowest ? start : record->lowest;
	record->highest = end > record->highest ? end : record->highest;
	record->file = origin->file;
	record->state.fd = origin->fd;
	record->state.flags = origin->flags | (record->state.flags & SLOW_FLAGS);
	record->state.dirtied_pages += end - start;
	due = record->state.dirtied_pages >= record->next_event_pages;
	if (due || record->tgid != origin->thread >> 32 || record->exec_id != current_exec_id())
		name_writer(record, origin->file);
	record->tgid = origin->thread >> 32;
	if (due)
		report_progress(record);
	return 0;
}
