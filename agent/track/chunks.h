/* SPDX-License-Identifier: GPL-2.0-only */
/* A bounded table of bitmaps of pages that were read ahead. pages.h explains the states. */
#pragma once

#include "track/pages.h"

#define CHUNK_PAGES SAMPLE_PAGES_MAX
#define CHUNK_WORDS SAMPLE_WORDS
/* No window or run is longer; this bounds the work that a damaged recording can ask for. */
#define RANGE_MAX_PAGES (1U << 18)

/* One account's pages in one stretch of a file. Each account that has any there has its own. */
struct page_chunk {
	uint64_t inode_id;
	uint64_t first;
	__u64 pending[CHUNK_WORDS];
	__u64 lost[CHUNK_WORDS]; /* evicted while pending, but perhaps read before that */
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
	CHUNK_PASS, /* pending and lost pages become used */
	CHUNK_LOSE, /* pending pages become wasted, and lost */
	CHUNK_CONFIRM, /* lost pages stay wasted for good */
};

/* Returns the first chunk of the stretch that holds page @index, or NULL. */
struct page_chunk *chunks_at(const struct pages *pages, uint64_t inode_id, uint64_t index);

/* Finds or creates @account's chunk at page @first, which may free others. NULL without memory. */
struct page_chunk *chunks_get(struct pages *pages, uint64_t inode_id, uint64_t first,
			      struct page_account *account);
/* Frees @chunk if it has no pending or lost pages. */
void chunks_drop_if_settled(struct pages *pages, struct page_chunk *chunk);

/* Applies @operation to @range and updates the account. Returns how many lost pages it cleared. */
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
