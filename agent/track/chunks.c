/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/chunks.h"

#include <stdlib.h>

/* This many chunks take about 12 MiB, and cover 40 GiB of files with 4 KiB pages. */
#define CHUNKS_MAX 40960
/*
 * A stretch is an aligned range of CHUNK_PAGES pages. It has one chunk for each open file that read
 * ahead there. Each event in the stretch visits them all, so their number is capped.
 */
#define STRETCH_CHUNKS_MAX 32

struct stretch {
	struct table_node node;
	LIST_HEAD(, page_chunk) chunks; /* the newest first */
};

static uint64_t ones(uint64_t word)
{
	return (uint64_t)__builtin_popcountll(word);
}

/* The bits of a chunk's word that lie in the range. */
static uint64_t mask_of(const struct page_chunk *chunk, size_t word, struct page_range range)
{
	uint64_t base = chunk->first + word * 64;
	uint64_t low = minus(range.start, base), high = MIN(minus(range.end, base), 64);

	return low < high ? UINT64_MAX >> (64 - (high - low)) << low : 0;
}

static uint64_t key_of(uint64_t inode_id, uint64_t index)
{
	return table_key_pair(inode_id, index / CHUNK_PAGES);
}

struct page_chunk *chunks_at(const struct pages *pages, uint64_t inode_id, uint64_t index)
{
	const struct stretch *stretch = table_find(&pages->stretches, key_of(inode_id, index));

	return stretch ? LIST_FIRST(&stretch->chunks) : NULL;
}

static void drop(struct pages *pages, struct page_chunk *chunk)
{
	struct stretch *stretch =
		table_find(&pages->stretches, key_of(chunk->inode_id, chunk->first));

	for (size_t word = 0; word < CHUNK_WORDS; word++)
		pages->untracked_pages += ones(chunk->pending[word]);
	chunk_apply(chunk, (struct page_range){ 0, chunk->first, chunk->first + CHUNK_PAGES },
		    CHUNK_USE);
	LIST_REMOVE(chunk, of_account);
	LIST_REMOVE(chunk, of_stretch);
	TAILQ_REMOVE(&pages->page_sample[chunk->level], chunk, queue);
	free(chunk);
	pages->chunks--;
	if (LIST_EMPTY(&stretch->chunks))
		table_delete(&pages->stretches, stretch);
}

void chunks_drop_if_settled(struct pages *pages, struct page_chunk *chunk)
{
	for (size_t word = 0; word < CHUNK_WORDS; word++)
		if (chunk->pending[word] | chunk->lost[word])
			return;
	drop(pages, chunk);
}

struct page_chunk *chunks_get(struct pages *pages, uint64_t inode_id, uint64_t first,
			      struct page_account *account)
{
	uint64_t key = key_of(inode_id, first);
	struct page_chunk *chunk;
	struct stretch *stretch;
	size_t count = 0;

	for_each_chunk_at(pages, inode_id, first, chunk) {
		if (chunk->account == account)
			return chunk;
		if (++count == STRETCH_CHUNKS_MAX)
			drop(pages, chunk);
	}
	if (pages->chunks >= CHUNKS_MAX) {
		stretch = table_first(&pages->stretches);
		drop(pages, LIST_FIRST(&stretch->chunks));
	}
	chunk = calloc(1, sizeof(*chunk));
	stretch = chunk ? table_find(&pages->stretches, key) ?:
			  table_add(&pages->stretches, key, sizeof(*stretch)) :
			  NULL;
	if (!stretch) {
		free(chunk);
		return NULL;
	}
	chunk->inode_id = inode_id;
	chunk->first = first;
	chunk->account = account;
	LIST_INSERT_HEAD(&account->chunks, chunk, of_account);
	LIST_INSERT_HEAD(&stretch->chunks, chunk, of_stretch);
	TAILQ_INSERT_TAIL(&pages->page_sample[0], chunk, queue);
	pages->chunks++;
	return chunk;
}

uint64_t chunk_apply(struct page_chunk *chunk, struct page_range range,
		     enum chunk_operation operation)
{
	bool clears_lost = operation == CHUNK_PASS || operation == CHUNK_CONFIRM;
	struct page_account *account = chunk->account;
	uint64_t cleared = 0;

	for (size_t word = 0; word < CHUNK_WORDS; word++) {
		uint64_t mask = mask_of(chunk, word, range), prefetched = chunk->prefetched[word];
		uint64_t settled = operation == CHUNK_CONFIRM ? 0 : chunk->pending[word] & mask;
		uint64_t lost = clears_lost ? chunk->lost[word] & mask : 0;

		chunk->pending[word] &= ~settled;
		chunk->lost[word] &= ~lost;
		account->pending_pages -= ones(settled);
		account->prefetch_pending_pages -= ones(settled & prefetched);
		cleared += ones(lost);
		if (operation == CHUNK_LOSE) {
			account->wasted_pages += ones(settled);
			account->prefetch_wasted_pages += ones(settled & prefetched);
			chunk->lost[word] |= account->scattered ? 0 : settled;
		} else if (operation == CHUNK_PASS) {
			account->wasted_pages -= ones(lost);
			account->prefetch_wasted_pages -= ones(lost & prefetched);
		}
	}
	return cleared;
}

void chunk_add_pending(struct page_chunk *chunk, struct page_range range, bool prefetched)
{
	for (size_t word = 0; word < CHUNK_WORDS; word++) {
		uint64_t fresh = mask_of(chunk, word, range) & ~chunk->pending[word];

		chunk->pending[word] |= fresh;
		chunk->prefetched[word] &= ~fresh;
		chunk->prefetched[word] |= prefetched ? fresh : 0;
		chunk->account->pending_pages += ones(fresh);
		chunk->account->prefetch_pending_pages += prefetched ? ones(fresh) : 0;
	}
}

bool chunk_is_all_pending(const struct page_chunk *chunk, struct page_range range)
{
	for (size_t word = 0; word < CHUNK_WORDS; word++)
		if (mask_of(chunk, word, range) & ~chunk->pending[word])
			return false;
	return true;
}

void pages_init(struct pages *pages)
{
	*pages = (struct pages){ 0 };
	for (size_t level = 0; level < SAMPLE_LEVELS; level++)
		TAILQ_INIT(&pages->page_sample[level]);
}

void pages_close_account(struct pages *pages, struct page_account *account)
{
	struct page_chunk *next;

	for (struct page_chunk *chunk = LIST_FIRST(&account->chunks); chunk; chunk = next) {
		next = LIST_NEXT(chunk, of_account);
		drop(pages, chunk);
	}
}
