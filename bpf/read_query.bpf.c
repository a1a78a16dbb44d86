/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The agent's queries about a file: where its reader is, and which pages have been accessed. The
 * agent polls with these so that it needs no hook on every read.
 *
 * The kernel pointers in the records hold no reference, so their objects may have been freed. They
 * are therefore only read, and the result is used only if it still hashes to the record's
 * identifier.
 */
#include "read_records.bpf.h"

struct page_sample_walk {
	struct page_sample_event event;
	struct address_space *mapping;
};

static __always_inline bool mapping_is(const struct address_space *mapping, __u64 inode_id)
{
	return inode_id_of(BPF_CORE_READ(mapping, host)) == inode_id;
}

static __always_inline int query_file(__u64 file_id)
{
	struct file_record *record = bpf_map_lookup_elem(&read_files, &file_id);
	struct totals_event event = { .file_id = file_id,
				      .previous_end = -1,
				      .flags = FILE_CLOSED };
	struct file *file;

	if (!record)
		return 1;
	file = record->file;
	event.counters = record->counters;
	if (file_is_alive(file) && BPF_CORE_READ(file, f_mapping) == record->mapping &&
	    mapping_is(record->mapping, record->inode_id)) {
		event.previous_end = BPF_CORE_READ(file, f_ra.prev_pos);
		event.max_pages = BPF_CORE_READ(file, f_ra.ra_pages);
		event.flags = file_flags(file) | file_traits(file);
	}
	send_event(&event, EVENT_TOTALS, sizeof(event), false);
	return 0;
}

static long sample_page(__u32 sample, struct page_sample_walk **context)
{
	struct page_sample_walk *walk = *context;
	struct page_sample_event *event = &walk->event;
	__s64 byte = event->start_byte + sample * event->step_bytes;
	__u64 index = byte >> probe_config.page_shift, bit = 1ULL << sample % 64;
	__u64 word = sample / 64;
	unsigned long flags;
	struct folio *folio;

	if (byte < 0)
		return 1;
	folio = cached_folio(walk->mapping, index);
	if (!folio)
		return 0;
	flags = folio_flags(folio);
	/*
	 * Keep the compiler from moving the mask below, which the verifier needs as the index's
	 * bound.
	 */
	asm volatile("" : "+r"(word));
	word &= SAMPLE_WORDS - 1;
	event->present[word] |= bit;
	if (flags & page_flag(PG_uptodate))
		event->ready[word] |= bit;
	if ((flags & page_flag(PG_referenced)) || folio_is_mapped(folio, flags))
		event->touched[word] |= bit;
	if (flags & page_flag(PG_active))
		event->active[word] |= bit;
	if (!(index & ((1U << folio_order(folio, flags)) - 1)))
		event->folio_start[word] |= bit;
	return 0;
}

/* Only the agent's single thread runs this program, so one static buffer is enough. */
static struct page_sample_walk page_sample;

SEC("syscall")
int query_reads(struct read_query *request)
{
	struct page_sample_walk *walk = &page_sample;
	struct inode_record *record;
	__u64 id = request->id;

	if (request->kind == QUERY_FILE)
		return query_file(id);
	record = bpf_map_lookup_elem(&read_inodes, &id);
	if (!record)
		return 1;
	__sync_lock_test_and_set(&record->query_due, 0);
	send_evicted_run(id, take_evicted_run(record));
	if (request->kind != QUERY_PAGES || request->samples > SAMPLE_PAGES_MAX ||
	    !mapping_is(record->mapping, id))
		return request->kind == QUERY_PAGES;
	__builtin_memset(walk, 0, sizeof(*walk));
	walk->mapping = record->mapping;
	walk->event.inode_id = id;
	walk->event.tag = request->tag;
	walk->event.start_byte = request->start_byte;
	walk->event.step_bytes = request->step_bytes;
	walk->event.samples = request->samples;
	bpf_loop(request->samples, sample_page, &walk, 0);
	send_event(&walk->event, EVENT_PAGE_SAMPLE, sizeof(walk->event), false);
	return 0;
}
