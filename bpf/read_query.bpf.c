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
	unsigned long used_flag; /* PG_referenced, or 0 where that does not show use */
	struct page_sample_event event;
	struct address_space *mapping;
	/*
	 * Each read of kernel memory is a helper call, and those are most of a sample's cost. So
	 * the latest leaf of the xarray is copied whole, and the state of the latest folio is kept.
	 */
	__u64 leaf; /* one more than the number of the leaf in @slots; or 0 */
	unsigned long slots[XA_CHUNK_SIZE];
	struct folio *folio;
	unsigned long flags;
	__u32 order;
	bool touched;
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

static __always_inline unsigned long copied_slot(const struct page_sample_walk *walk, __u64 slot)
{
	/* Keep the compiler from dropping the mask, which the verifier needs as the bound. */
	barrier_var(slot);
	return walk->slots[slot % XA_CHUNK_SIZE];
}

/* As cached_folio(), but from the copy of the leaf where there is one. */
static __always_inline struct folio *sampled_folio(struct page_sample_walk *walk, __u64 index)
{
	unsigned long entry;

	if (walk->leaf != index / XA_CHUNK_SIZE + 1) {
		void **slots = NULL;
		struct folio *folio = search_cache(walk->mapping, index, &slots);

		walk->leaf = 0;
		if (slots && !bpf_probe_read_kernel(walk->slots, sizeof(walk->slots), slots))
			walk->leaf = index / XA_CHUNK_SIZE + 1;
		return folio;
	}
	entry = copied_slot(walk, index);
	if ((entry & 3) == 2 && entry >> 2 < XA_CHUNK_SIZE)
		entry = copied_slot(walk, entry >> 2);
	return entry & 3 ? NULL : (struct folio *)entry;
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
	folio = sampled_folio(walk, index);
	if (!folio)
		return 0;
	if (folio != walk->folio) {
		flags = folio_flags(folio);
		walk->folio = folio;
		walk->flags = flags;
		walk->order = folio_order(folio, flags);
		walk->touched = (flags & walk->used_flag) || folio_is_mapped(folio, flags);
	}
	flags = walk->flags;
	/*
	 * Keep the compiler from moving the mask below, which the verifier needs as the index's
	 * bound.
	 */
	asm volatile("" : "+r"(word));
	word &= SAMPLE_WORDS - 1;
	event->present[word] |= bit;
	if (flags & page_flag(PG_uptodate))
		event->ready[word] |= bit;
	if (walk->touched)
		event->touched[word] |= bit;
	if (flags & page_flag(PG_active))
		event->active[word] |= bit;
	if (!(index & ((1U << walk->order) - 1)))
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
	__builtin_memset(&walk->event, 0, sizeof(walk->event));
	/* A tagged sample is of prefetched pages, which no fault has read. */
	walk->used_flag = record->referenced_unread && !request->tag ? 0 : page_flag(PG_referenced);
	walk->leaf = 0;
	walk->folio = NULL;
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
