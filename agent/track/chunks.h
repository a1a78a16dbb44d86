/* SPDX-License-Identifier: GPL-2.0-only */
/* A bounded table of bitmaps of pages that were read ahead. pages.h explains the states. */
#pragma once

#include "track/pages.h"

#define CHUNK_PAGES SAMPLE_PAGES_MAX
#define CHUNK_WORDS SAMPLE_WORDS
/* No real window or run is longer. The cap bounds the work that a damaged recording can cause. */
#define RANGE_MAX_PAGES (1U << 18)

/*
 * The pages of one account (one open file) within one stretch, which is an aligned range of
 * CHUNK_PAGES pages of an inode. Each account with pages in a stretch has its own chunk there.
 */
struct page_chunk {
	uint64_t inode_id;
	uint64_t first;
	__u64 pending[CHUNK_WORDS];
	/*
	 * Pages that were evicted while pending. They count as wasted, unless the reader turns out
	 * to have read them first.
	 */
	__u64 lost[CHUNK_WORDS];
	__u64 prefetched[CHUNK_WORDS];
	struct page_account *account;
	LIST_ENTRY(page_chunk) of_account;
	LIST_ENTRY(page_chunk) of_stretch;
	TAILQ_ENTRY(page_chunk) queue;
	uint64_t page_sample_ns;
	uint8_t level;
	uint8_t notes;
};

enum chunk_operation {
	CHUNK_USE, /* pending pages become used */
	CHUNK_PASS, /* the reader has passed: pending pages, and those in lost[], become used */
	CHUNK_LOSE, /* pending pages were evicted: count them as wasted, and mark them in lost[] */
	CHUNK_CONFIRM, /* the pages in lost[] were never read, so they stay wasted for good */
};

/* Returns the first chunk of the stretch that holds page @index, or NULL. */
struct page_chunk *chunks_at(const struct pages *pages, uint64_t inode_id, uint64_t index);

/*
 * Finds or creates @account's chunk at page @first. Creating one may free other chunks. Returns
 * NULL if out of memory.
 */
struct page_chunk *chunks_get(struct pages *pages, uint64_t inode_id, uint64_t first,
			      struct page_account *account);
/* Frees @chunk if no bit is set in its pending[] or its lost[]. */
void chunks_drop_if_settled(struct pages *pages, struct page_chunk *chunk);

/*
 * Applies @operation to @range and updates the account. Returns how many bits of lost[] it cleared.
 */
uint64_t chunk_apply(struct page_chunk *chunk, struct page_range range,
		     enum chunk_operation operation);
void chunk_add_pending(struct page_chunk *chunk, struct page_range range, bool prefetched);
bool chunk_is_all_pending(const struct page_chunk *chunk, struct page_range range);

static inline bool bit_is_set(const __u64 *words, uint64_t index)
{
	return words[index / 64] >> index % 64 & 1;
}

#define for_each_chunk_start(first, range)                                 \
	for (uint64_t first = (range).start - (range).start % CHUNK_PAGES; \
	     (first) < MIN((range).end, (range).start + RANGE_MAX_PAGES); (first) += CHUNK_PAGES)

/* The body may drop the current chunk. */
#define for_each_chunk_at(pages, inode_id, index, chunk)                         \
	for (struct page_chunk *next_ = chunks_at((pages), (inode_id), (index)); \
	     ((chunk) = next_) && (next_ = LIST_NEXT(chunk, of_stretch), true);)
