// SPDX-License-Identifier: GPL-2.0-only
/*
 * The read path before 6.18, using fentry on the functions that later got tracepoints. Each program
 * ignores the calls that would return before reaching the tracepoint, so that both kinds of hook
 * see the same calls.
 */
#include "accesses.bpf.h"
#include "reads.bpf.h"

static __always_inline __s64 last_page(const struct address_space *mapping)
{
	return (mapping->host->i_size - 1) >> probe_config.page_shift;
}

SEC("fentry/page_cache_sync_ra")
int BPF_PROG(enter_sync_ra, struct readahead_control *control, unsigned long request_pages)
{
	count_run(enter_sync_ra);
	on_trigger(control->mapping, control->_index, control->ra, request_pages, TRIGGER_MISS);
	return 0;
}

SEC("fentry/page_cache_async_ra")
int BPF_PROG(enter_async_ra, struct readahead_control *control, struct folio *folio,
	     unsigned long request_pages)
{
	count_run(enter_async_ra);
	/* PG_readahead shares its bit with PG_reclaim, so under writeback it is not a marker. */
	if (control->ra->ra_pages && !(folio_flags(folio) & page_flag(PG_writeback)))
		on_trigger(control->mapping, control->_index, control->ra, request_pages,
			   TRIGGER_MARKER);
	return 0;
}

SEC("fentry/page_cache_ra_order")
int BPF_PROG(enter_ra_order, struct readahead_control *control, struct file_ra_state *ra)
{
	count_run(enter_ra_order);
	on_window(control->mapping, control->_index, ra);
	return 0;
}

SEC("fentry/page_cache_ra_unbounded")
int BPF_PROG(enter_ra_unbounded, struct readahead_control *control, unsigned long pages)
{
	struct read_operation *operation = current_operation(0);
	__u64 start = control->_index;

	count_run(enter_ra_unbounded);
	/*
	 * Readahead in large folios can stop early, at a cached page or when memory is short. These
	 * kernels then continue with the window's whole size instead of the remainder, and so read
	 * past its end. Extend the operation to cover those pages.
	 */
	if (operation && operation->may_fall_back &&
	    at_step(operation, control->mapping, STEP_READING) &&
	    start >= operation->window.start && start < operation->end)
		operation->end = start + pages;
	on_range(control->mapping, start, pages);
	return 0;
}

/* The remaining programs are needed only before 6.12, which added tracepoints for them. */

SEC("fentry/filemap_fault")
int BPF_PROG(enter_fault, struct vm_fault *fault)
{
	struct address_space *mapping = fault->vma->vm_file->f_mapping;

	count_run(enter_fault);
	if ((__s64)fault->pgoff <= last_page(mapping))
		on_fault(mapping, fault->pgoff);
	return 0;
}

static __always_inline int note_read(struct kiocb *request, __u64 bytes, int err)
{
	__u64 first_byte = request->ki_pos, last_byte = first_byte + bytes - 1;

	if (!err)
		on_access(request->ki_filp->f_mapping, first_byte >> probe_config.page_shift,
			  last_byte >> probe_config.page_shift, ACCESS_READ);
	return 0;
}

SEC("fexit/filemap_get_pages")
int BPF_PROG(leave_access_read, struct kiocb *request, struct iov_iter *buffer, void *batch,
	     int err)
{
	count_run(leave_access_read);
	return note_read(request, buffer->count, err);
}

/* The variant for later kernels, whose filemap_get_pages() takes a length instead of a buffer. */
SEC("fexit/filemap_get_pages")
int BPF_PROG(leave_access_count, struct kiocb *request, unsigned long bytes, void *batch,
	     bool need_uptodate, int err)
{
	count_run(leave_access_count);
	return note_read(request, bytes, err);
}

SEC("fexit/filemap_map_pages")
int BPF_PROG(leave_access_around, struct vm_fault *fault, unsigned long first, unsigned long last,
	     unsigned int result)
{
	struct address_space *mapping = fault->vma->vm_file->f_mapping;
	__u64 limit = last_page(mapping);

	count_run(leave_access_around);
	if (result & VM_FAULT_NOPAGE)
		on_access(mapping, first, last < limit ? last : limit, ACCESS_FAULT_AROUND);
	return 0;
}

SEC("fentry/filemap_fault")
int BPF_PROG(enter_access_fault, struct vm_fault *fault)
{
	struct address_space *mapping = fault->vma->vm_file->f_mapping;

	count_run(enter_access_fault);
	if ((__s64)fault->pgoff <= last_page(mapping))
		on_access(mapping, fault->pgoff, fault->pgoff, ACCESS_FAULT);
	return 0;
}
