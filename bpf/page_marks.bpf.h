/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Counts a file's pages that are dirty or under writeback, from the marks in its xarray. Unlike
 * cachestat(2), this needs no descriptor and no recent kernel, and it skips clean ranges. It takes
 * no lock, so a page whose state changes during the count may or may not be counted.
 */
#pragma once

#include "kernel.bpf.h"
#include "write_events.h"
#include "writes.h"

/*
 * The most nodes that one count visits. Each descent from the root visits about four nodes and
 * covers 64 pages or more, so the limit allows for 16 GiB, which takes some 30 ms.
 */
#define MARK_NODES_MAX 262144

struct mark_walk {
	struct address_space *mapping;
	struct xa_node *node; /* on the way down to index; NULL to start at the root */
	__u64 index;
	__u64 end;
	__u64 pages;
	__u64 first;
	__u32 tag;
	__u32 steps;
	bool first_is_enough;
	unsigned long slots[XA_CHUNK_SIZE];
};

static __always_inline __u64 lowest_bit_of(__u64 bits)
{
	return __builtin_popcountll((bits & -bits) - 1);
}

static __always_inline void found_marked(struct mark_walk *walk, __u64 first, __u64 pages)
{
	if (pages && walk->first == WRITE_NO_PAGE)
		walk->first = first;
	walk->pages += pages;
}

/*
 * Returns @marks extended to every slot of each marked large folio. The xarray marks only a large
 * folio's first slot; its other slots hold internal entries, which are collected in `later`.
 */
static __outlined __u64 spread_marks(struct mark_walk *walk, void **slots, __u64 marks)
{
	__u64 later = 0;

	bpf_probe_read_kernel(walk->slots, sizeof(walk->slots), slots);
	for (int slot = 0; slot < XA_CHUNK_SIZE; slot++)
		later |= (walk->slots[slot] >> 1 & ~walk->slots[slot] & 1) << slot;
	/*
	 * Adding 1 at the lowest bit of a run of ones carries through that run and clears it. So
	 * this selects each run of later slots that directly follows a marked slot.
	 */
	return marks | (((later + (marks << 1 & later)) ^ later) & later);
}

static __always_inline void count_leaf(struct mark_walk *walk, void **slots, __u64 marks)
{
	__u64 base = walk->index & -(__u64)XA_CHUNK_SIZE;

	if (marks && ~marks)
		marks = spread_marks(walk, slots, marks);
	marks &= ~0ULL << (walk->index - base);
	if (walk->end - base < XA_CHUNK_SIZE)
		marks &= ~(~0ULL << (walk->end - base));
	found_marked(walk, base + lowest_bit_of(marks), __builtin_popcountll(marks));
	walk->index = base + XA_CHUNK_SIZE;
}

static __always_inline void count_folio(struct mark_walk *walk, struct folio *folio, __u32 shift)
{
	__u32 order = folio_order(folio, folio_flags(folio));
	__u64 next = (walk->index | ((1ULL << (order > shift ? order : shift)) - 1)) + 1;

	found_marked(walk, walk->index, (next < walk->end ? next : walk->end) - walk->index);
	walk->index = next;
}

/*
 * Returns the child of @node to descend to. If there is none, counts any marked pages at
 * walk->index, advances walk->index and returns NULL.
 */
static __outlined struct xa_node *pass_node(struct mark_walk *walk, struct xa_node *node)
{
	void **slots = __builtin_preserve_access_index(&node->slots[0]);
	/*
	 * The marks follow the slots. They are located by position, because BTF describes them as
	 * an array of one dimension or two, depending on the version of pahole.
	 */
	void **tags = slots + XA_CHUNK_SIZE;
	__u64 marks = read_word(tags + walk->tag), shift = BPF_CORE_READ(node, shift) & 63;
	__u64 slot = (walk->index >> shift) % XA_CHUNK_SIZE, head = slot, entry, ahead;

	if (!shift) {
		count_leaf(walk, slots, marks);
		return NULL;
	}
	entry = read_word(slots + slot);
	if ((entry & 3) == 2 && entry >> 2 < XA_CHUNK_SIZE) {
		head = entry >> 2;
		entry = read_word(slots + head);
	}
	if (marks >> head & 1) {
		if ((entry & 3) == 2)
			return (struct xa_node *)(entry - 2);
		if (entry && !(entry & 3)) {
			count_folio(walk, (struct folio *)entry, shift);
			return NULL;
		}
	}
	ahead = marks >> slot >> 1;
	ahead = ahead ? lowest_bit_of(ahead) + 1 : XA_CHUNK_SIZE - slot;
	walk->index = ((walk->index >> shift) + ahead) << shift;
	return NULL;
}

/*
 * Visits one node in each call. An inner loop over the tree's levels would cost too much to verify,
 * since the verifier goes through it once for each level.
 */
static long take_next_node(__u32 count, struct mark_walk **context)
{
	struct mark_walk *walk = *context;
	struct address_space *mapping = walk->mapping;
	struct xa_node *node = walk->node;

	if (!node) {
		unsigned long root = (unsigned long)BPF_CORE_READ(mapping, i_pages.xa_head);

		node = (struct xa_node *)(root - 2);
		if ((root & 3) != 2 || walk->index >= walk->end ||
		    walk->index >> (BPF_CORE_READ(node, shift) & 63) >= XA_CHUNK_SIZE)
			return 1;
		walk->steps++;
	}
	walk->node = pass_node(walk, node);
	return walk->first_is_enough && walk->pages;
}

/*
 * Counts the pages of walk->mapping that have @tag, from page @from up to walk->end. Sets
 * walk->pages to the count and walk->first to the first such page.
 */
static __outlined void walk_marks(struct mark_walk *walk, __u32 tag, __u64 from,
				  bool first_is_enough)
{
	walk->tag = tag;
	walk->index = from;
	walk->first_is_enough = first_is_enough;
	walk->pages = 0;
	walk->first = WRITE_NO_PAGE;
	walk->node = NULL;
	bpf_loop(MARK_NODES_MAX, take_next_node, &walk, 0);
}
