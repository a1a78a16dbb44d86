/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/chunks.h"

/*
 * One fault maps 16 pages by fault-around, and all of them then look accessed. Random faults seldom
 * hit more than 3 adjacent groups, so in a randomly read mapping a run of up to this many pages
 * counts as one used page.
 */
#define FAULT_AROUND_PAGES 48
/*
 * The delay before a chunk's first page-state sample, short enough to come before reclaim in a
 * small cgroup. Each further delay is 4 times as long.
 */
#define FIRST_SAMPLE_NS (40 * NS_PER_MS)
/* A page's first this many samples are taken within about 3 s of its fetch. */
#define EARLY_LEVELS 4

static void schedule(struct pages *pages, struct page_chunk *chunk, int level, uint64_t now_ns)
{
	TAILQ_REMOVE(&pages->page_sample[chunk->level], chunk, queue);
	chunk->level = (uint8_t)MIN(level, SAMPLE_LEVELS - 1);
	chunk->page_sample_ns = now_ns + (FIRST_SAMPLE_NS << 2 * chunk->level);
	TAILQ_INSERT_TAIL(&pages->page_sample[chunk->level], chunk, queue);
}

static uint64_t apply_all(struct pages *pages, struct page_range range,
			  enum chunk_operation operation)
{
	struct page_chunk *chunk;
	uint64_t cleared = 0;

	for_each_chunk_start(first, range) {
		for_each_chunk_at(pages, range.inode_id, first, chunk) {
			cleared += chunk_apply(chunk, range, operation);
			if (operation == CHUNK_PASS)
				chunk->notes &= ~NOTE_PARKED;
			chunks_drop_if_settled(pages, chunk);
		}
	}
	return cleared;
}

void pages_pass(struct pages *pages, struct page_range range)
{
	apply_all(pages, range, CHUNK_PASS);
}

uint64_t pages_confirm_lost(struct pages *pages, struct page_range range)
{
	return apply_all(pages, range, CHUNK_CONFIRM);
}

void pages_fetch(struct pages *pages, struct page_range range, struct page_account *account,
		 bool prefetched, uint64_t now_ns)
{
	if (range.start >= range.end)
		return;
	pages_confirm_lost(pages, range);
	for_each_chunk_start(first, range) {
		struct page_chunk *chunk = chunks_get(pages, range.inode_id, first, account);

		if (!chunk)
			continue;
		chunk_add_pending(chunk, range, prefetched);
		chunk->notes &= ~NOTE_FINISHING;
		schedule(pages, chunk, 0, now_ns);
	}
}

bool pages_is_prefetched(const struct pages *pages, uint64_t inode_id, uint64_t index)
{
	const struct page_chunk *chunk;

	for_each_chunk_at(pages, inode_id, index, chunk)
		if (bit_is_set(chunk->prefetched, index % CHUNK_PAGES))
			return true;
	return false;
}

void pages_note(struct pages *pages, struct page_range range, enum page_note note)
{
	struct page_chunk *chunk;

	for_each_chunk_start(first, range)
		for_each_chunk_at(pages, range.inode_id, first, chunk)
			chunk->notes |= note;
}

/* Counts a run of accessed folios as used. The last of them starts at @last_folio. */
static void credit(struct page_chunk *chunk, struct page_range run, uint64_t last_folio)
{
	struct page_range folio_head = { 0, last_folio, last_folio + 1 };

	if (chunk->account->scattered && chunk->account->mapped &&
	    run.end - run.start <= FAULT_AROUND_PAGES)
		/* Count one page for the fault, unless a fault in this run is counted already. */
		run.end = run.start + chunk_is_all_pending(chunk, run);
	else if ((chunk->notes & NOTE_PARKED) &&
		 (last_folio < chunk->first || !chunk_is_all_pending(chunk, folio_head)))
		run.end = last_folio;
	chunk_apply(chunk, run, CHUNK_USE);
}

void pages_evict(struct pages *pages, const struct evict_event *event, bool trust_active)
{
	struct page_range run = { event->inode_id, event->start, event->start + event->pages };
	bool touched = event->flags & (EVICT_REFERENCED | (trust_active ? EVICT_ACTIVE : 0));
	struct page_chunk *chunk;

	for_each_chunk_start(first, run) {
		for_each_chunk_at(pages, run.inode_id, first, chunk) {
			if (touched)
				credit(chunk, run, minus(run.end, event->last_folio_pages));
			else if ((event->flags & EVICT_RECLAIMED) &&
				 (chunk->notes & NOTE_FINISHING))
				chunk_apply(chunk, run, CHUNK_USE);
			chunk_apply(chunk, run, CHUNK_LOSE);
			chunks_drop_if_settled(pages, chunk);
		}
	}
}

static void credit_page_sample(struct page_chunk *chunk, const struct page_sample_event *event,
			       bool trust_active)
{
	uint32_t samples = MIN(event->samples, SAMPLE_PAGES_MAX);
	struct page_range run = { 0, chunk->first, chunk->first };
	uint64_t last_folio = 0;

	for (uint32_t i = 0; i <= samples; i++, run.end++) {
		if (i < samples && (bit_is_set(event->touched, i) ||
				    (trust_active && bit_is_set(event->active, i)))) {
			if (bit_is_set(event->folio_start, i))
				last_folio = run.end;
			continue;
		}
		if (run.start < run.end)
			credit(chunk, run, last_folio);
		run.start = run.end + 1;
	}
}

void pages_take_page_sample(struct pages *pages, const struct page_sample_event *event,
			    uint32_t page_shift, bool trust_active)
{
	struct page_chunk *chunk;

	for_each_chunk_at(pages, event->inode_id, (uint64_t)event->start_byte >> page_shift,
			  chunk) {
		credit_page_sample(chunk, event, trust_active);
		chunk->notes &= ~NOTE_FINISHING;
		chunks_drop_if_settled(pages, chunk);
	}
}

/*
 * Returns how many pages to sample, up to the last pending one. The count runs from the chunk's
 * start, so that the sample shows where each folio begins.
 */
static uint32_t samples_needed(const struct page_chunk *chunk, bool *prefetched)
{
	uint32_t samples = 0;

	*prefetched = false;
	for (uint32_t word = 0; word < CHUNK_WORDS; word++) {
		if (chunk->pending[word])
			samples = 64 * (word + 1) - (uint32_t)__builtin_clzll(chunk->pending[word]);
		*prefetched |= !!(chunk->pending[word] & chunk->prefetched[word]);
	}
	return samples;
}

bool pages_next_page_sample(struct pages *pages, uint64_t now_ns, uint32_t page_shift,
			    struct read_query *request)
{
	for (int level = 0; level < SAMPLE_LEVELS; level++) {
		struct page_chunk *chunk;

		while ((chunk = TAILQ_FIRST(&pages->page_sample[level])) &&
		       chunk->page_sample_ns <= now_ns) {
			bool prefetched, hastened = !chunk->page_sample_ns;
			uint32_t samples = samples_needed(chunk, &prefetched);
			bool streaming = now_ns < chunk->account->streaming_until_ns;

			if (samples && streaming && !prefetched && !hastened) {
				schedule(pages, chunk, MIN(level + 1, 1), now_ns);
				continue;
			}
			schedule(pages, chunk, level + 1, now_ns);
			if (!samples)
				continue;
			*request = (struct read_query){ .kind = QUERY_PAGES,
							.id = chunk->inode_id,
							.start_byte = (int64_t)(chunk->first
										<< page_shift),
							.step_bytes = INT64_C(1) << page_shift,
							.samples = samples };
			return true;
		}
	}
	return false;
}

void pages_hasten_page_sample(struct pages *pages)
{
	struct page_chunk *chunk;

	for (int level = 0; level < SAMPLE_LEVELS; level++)
		TAILQ_FOREACH(chunk, &pages->page_sample[level], queue)
			chunk->page_sample_ns = 0;
}

void pages_hasten_account(struct pages *pages, struct page_account *account)
{
	struct page_chunk *chunk;

	LIST_FOREACH(chunk, &account->chunks, of_account) {
		TAILQ_REMOVE(&pages->page_sample[chunk->level], chunk, queue);
		TAILQ_INSERT_HEAD(&pages->page_sample[chunk->level], chunk, queue);
		chunk->page_sample_ns = 0;
	}
}

bool pages_are_behind(const struct pages *pages, uint64_t now_ns)
{
	for (int level = 0; level < SAMPLE_LEVELS; level++) {
		const struct page_chunk *chunk = TAILQ_FIRST(&pages->page_sample[level]);

		if (chunk && chunk->page_sample_ns <= (level < EARLY_LEVELS ? now_ns : 0))
			return true;
	}
	return false;
}
