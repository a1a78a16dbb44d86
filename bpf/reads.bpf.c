/* SPDX-License-Identifier: GPL-2.0-only */
/* The read path's tracepoints. None of them fires for a cached read. */
#include "reads.bpf.h"

/* Every supported kernel has these two. */

SEC("tp_btf/mm_filemap_add_to_page_cache")
int BPF_PROG(folio_added, struct folio *folio)
{
	count_run(folio_added);
	on_folio_added(folio);
	return 0;
}

/* Only reclaim that scans the LRU lists sets the task's reclaim_state. */
static __always_inline __u32 reclaim_flags(void)
{
	struct task_struct *task = bpf_get_current_task_btf();

	if (!(task->flags & PF_MEMALLOC))
		return 0;
	return task->reclaim_state ? EVICT_RECLAIMED : EVICT_RECLAIMED | EVICT_PAGEOUT;
}

/* Runs under the mapping's lock, so only the agent's queries race with it for evicted_run. */
SEC("tp_btf/mm_filemap_delete_from_page_cache")
int BPF_PROG(folio_evicted, struct folio *folio)
{
	__u64 inode_id = inode_id_of_folio(folio);
	__u64 start = folio->index, pages, run;
	struct inode_record *record = bpf_map_lookup_elem(&read_inodes, &inode_id);
	unsigned long state;
	__u32 order, flags;

	count_run(folio_evicted);
	if (!record || !record->read_ahead)
		return 0;
	state = folio_flags(folio);
	if (record->referenced_unread)
		state &= ~page_flag(PG_referenced);
	order = folio_order(folio, state);
	pages = 1U << order;
	flags = reclaim_flags() | (state & page_flag(PG_referenced) ? EVICT_REFERENCED : 0) |
		(state & page_flag(PG_active) ? EVICT_ACTIVE : 0);
	run = take_evicted_run(record);
	if (run && run_flags(run) == flags && run_start(run) + run_pages(run) == start &&
	    run_pages(run) + pages <= RUN_MAX_PAGES) {
		start = run_start(run);
		pages += run_pages(run);
	} else {
		send_evicted_run(inode_id, run);
	}
	/* The exchange is a barrier: evicted_run must be visible before query_due is read. */
	__sync_lock_test_and_set(&record->evicted_run, run_pack(start, pages, order, flags));
	if (!*(volatile __u32 *)&record->query_due) {
		record->query_due = true;
		send_evicted_run(inode_id, take_evicted_run(record));
	}
	return 0;
}

/* This tracepoint exists since 6.12. */

SEC("tp_btf/mm_filemap_fault")
int BPF_PROG(file_fault, struct address_space *mapping, unsigned long index)
{
	count_run(file_fault);
	on_fault(mapping, index);
	return 0;
}

/* The remaining tracepoints exist since 6.18. */

SEC("tp_btf/page_cache_sync_ra")
int BPF_PROG(sync_ra, struct inode *inode, unsigned long index, struct file_ra_state *ra,
	     unsigned long request_pages)
{
	count_run(sync_ra);
	on_trigger(inode->i_mapping, index, ra, request_pages, TRIGGER_MISS);
	return 0;
}

SEC("tp_btf/page_cache_async_ra")
int BPF_PROG(async_ra, struct inode *inode, unsigned long index, struct file_ra_state *ra,
	     unsigned long request_pages)
{
	count_run(async_ra);
	on_trigger(inode->i_mapping, index, ra, request_pages, TRIGGER_MARKER);
	return 0;
}

SEC("tp_btf/page_cache_ra_order")
int BPF_PROG(ra_order, struct inode *inode, unsigned long index, struct file_ra_state *ra)
{
	count_run(ra_order);
	on_window(inode->i_mapping, index, ra);
	return 0;
}

SEC("tp_btf/page_cache_ra_unbounded")
int BPF_PROG(ra_unbounded, struct inode *inode, unsigned long index, unsigned long pages)
{
	count_run(ra_unbounded);
	on_range(inode->i_mapping, index, pages);
	return 0;
}
