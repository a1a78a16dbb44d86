/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/pages.h"

#include <string.h>

#define CHUNK_PAGES CENSUS_SAMPLES
#define CHUNK_WORDS CENSUS_WORDS
/* About 11 MiB, for 48 GiB of files with 4 KiB pages. */
#define CHUNKS_MAX 49152
/* No window or run is longer; this bounds the work that a damaged recording can ask for. */
#define RANGE_MAX_PAGES (1U << 18)
/* A fault maps 16 neighbours, which then look touched; chance seldom joins over three such groups.
 */
#define FAULT_AROUND_PAGES 48
/* The first census comes before reclaim can, in a small cgroup; later ones 4 times further apart.
 */
#define FIRST_CENSUS_NS (40 * NS_PER_MS)

struct page_chunk {
	struct table_node node;
	uint64_t inode_id;
	uint64_t first;
	__u64 pending[CHUNK_WORDS];
	__u64 lost[CHUNK_WORDS]; /* evicted while pending, but perhaps read before that */
	__u64 prefetched[CHUNK_WORDS];
	struct page_account *account;
	LIST_ENTRY(page_chunk) siblings;
	TAILQ_ENTRY(page_chunk) queue;
	uint64_t census_ns;
	uint8_t level;
	uint8_t notes;
};

enum operation {
	USE,
	PASS,
	LOSE,
	CONFIRM,
};

static uint64_t ones(uint64_t word)
{
	return (uint64_t)__builtin_popcountll(word);
}

static bool bit(const __u64 *words, uint64_t index)
{
	return words[index / 64] >> index % 64 & 1;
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

static struct page_chunk *chunk_at(const struct pages *pages, uint64_t inode_id, uint64_t index)
{
	return table_find(&pages->chunks, key_of(inode_id, index));
}

#define for_each_chunk_start(first, range)                                 \
	for (uint64_t first = (range).start - (range).start % CHUNK_PAGES; \
	     (first) < MIN((range).end, (range).start + RANGE_MAX_PAGES); (first) += CHUNK_PAGES)

static void schedule(struct pages *pages, struct page_chunk *chunk, int level, uint64_t now_ns)
{
	TAILQ_REMOVE(&pages->census[chunk->level], chunk, queue);
	chunk->level = (uint8_t)MIN(level, CENSUS_LEVELS - 1);
	chunk->census_ns = now_ns + (FIRST_CENSUS_NS << 2 * chunk->level);
	TAILQ_INSERT_TAIL(&pages->census[chunk->level], chunk, queue);
}

/* Moves the chunk's pending pages to another account, or with NULL to none. Returns how many. */
static uint64_t transfer(struct page_chunk *chunk, struct page_account *account)
{
	uint64_t pending = 0, prefetched = 0;

	for (size_t word = 0; word < CHUNK_WORDS; word++) {
		pending += ones(chunk->pending[word]);
		prefetched += ones(chunk->pending[word] & chunk->prefetched[word]);
		chunk->lost[word] = 0;
	}
	if (chunk->account) {
		chunk->account->pending_pages -= pending;
		chunk->account->prefetch_pending_pages -= prefetched;
		LIST_REMOVE(chunk, siblings);
	}
	chunk->account = account;
	if (account) {
		account->pending_pages += pending;
		account->prefetch_pending_pages += prefetched;
		LIST_INSERT_HEAD(&account->chunks, chunk, siblings);
	}
	return pending;
}

static void drop(struct pages *pages, struct page_chunk *chunk)
{
	pages->untracked_pages += transfer(chunk, NULL);
	TAILQ_REMOVE(&pages->census[chunk->level], chunk, queue);
	table_delete(&pages->chunks, chunk);
}

static void drop_if_settled(struct pages *pages, struct page_chunk *chunk)
{
	for (size_t word = 0; word < CHUNK_WORDS; word++)
		if (chunk->pending[word] | chunk->lost[word])
			return;
	drop(pages, chunk);
}

/* Returns the number of lost pages that it cleared. */
static uint64_t apply(struct page_chunk *chunk, struct page_range range, enum operation operation)
{
	struct page_account *account = chunk->account;
	uint64_t cleared = 0;

	for (size_t word = 0; word < CHUNK_WORDS; word++) {
		uint64_t mask = mask_of(chunk, word, range), prefetched = chunk->prefetched[word];
		uint64_t settled = operation == CONFIRM ? 0 : chunk->pending[word] & mask;
		uint64_t lost =
			operation == PASS || operation == CONFIRM ? chunk->lost[word] & mask : 0;

		chunk->pending[word] &= ~settled;
		chunk->lost[word] &= ~lost;
		account->pending_pages -= ones(settled);
		account->prefetch_pending_pages -= ones(settled & prefetched);
		cleared += ones(lost);
		if (operation == LOSE) {
			account->wasted_pages += ones(settled);
			account->prefetch_wasted_pages += ones(settled & prefetched);
			chunk->lost[word] |= account->scattered ? 0 : settled;
		} else if (operation == PASS) {
			account->wasted_pages -= ones(lost);
			account->prefetch_wasted_pages -= ones(lost & prefetched);
		}
	}
	return cleared;
}

static uint64_t apply_all(struct pages *pages, struct page_range range, enum operation operation)
{
	uint64_t cleared = 0;

	for_each_chunk_start(first, range) {
		struct page_chunk *chunk = chunk_at(pages, range.inode_id, first);

		if (!chunk)
			continue;
		cleared += apply(chunk, range, operation);
		if (operation == PASS && range.start < range.end)
			chunk->notes &= ~NOTE_PARKED;
		drop_if_settled(pages, chunk);
	}
	return cleared;
}

void pages_pass(struct pages *pages, struct page_range range)
{
	apply_all(pages, range, PASS);
}

uint64_t pages_confirm_lost(struct pages *pages, struct page_range range)
{
	return apply_all(pages, range, CONFIRM);
}

void pages_init(struct pages *pages)
{
	*pages = (struct pages){ 0 };
	for (size_t level = 0; level < CENSUS_LEVELS; level++)
		TAILQ_INIT(&pages->census[level]);
}

void pages_release(struct pages *pages)
{
	table_clear(&pages->chunks);
}

void pages_close_account(struct pages *pages, struct page_account *account)
{
	struct page_chunk *next;

	for (struct page_chunk *chunk = LIST_FIRST(&account->chunks); chunk; chunk = next) {
		next = LIST_NEXT(chunk, siblings);
		drop(pages, chunk);
	}
}

static struct page_chunk *add_chunk(struct pages *pages, uint64_t inode_id, uint64_t first)
{
	struct page_chunk *chunk;

	if (table_count(&pages->chunks) >= CHUNKS_MAX)
		drop(pages, table_first(&pages->chunks));
	chunk = table_add(&pages->chunks, key_of(inode_id, first), sizeof(*chunk));
	if (chunk) {
		chunk->inode_id = inode_id;
		chunk->first = first;
		TAILQ_INSERT_TAIL(&pages->census[0], chunk, queue);
	}
	return chunk;
}

void pages_fetch(struct pages *pages, struct page_range range, struct page_account *account,
		 bool prefetched, uint64_t now_ns)
{
	if (range.start >= range.end)
		return;
	for_each_chunk_start(first, range) {
		struct page_chunk *chunk = chunk_at(pages, range.inode_id, first) ?:
						   add_chunk(pages, range.inode_id, first);

		if (!chunk)
			continue;
		if (chunk->account != account)
			transfer(chunk, account);
		for (size_t word = 0; word < CHUNK_WORDS; word++) {
			uint64_t fresh = mask_of(chunk, word, range) & ~chunk->pending[word];

			chunk->pending[word] |= fresh;
			chunk->lost[word] &= ~fresh;
			chunk->prefetched[word] &= ~fresh;
			chunk->prefetched[word] |= prefetched ? fresh : 0;
			account->pending_pages += ones(fresh);
			account->prefetch_pending_pages += prefetched ? ones(fresh) : 0;
		}
		chunk->notes &= ~NOTE_FINISHING;
		schedule(pages, chunk, 0, now_ns);
	}
}

bool pages_is_prefetched(const struct pages *pages, uint64_t inode_id, uint64_t index)
{
	const struct page_chunk *chunk = chunk_at(pages, inode_id, index);

	return chunk && bit(chunk->prefetched, index % CHUNK_PAGES);
}

void pages_note(struct pages *pages, struct page_range range, enum page_note note)
{
	for_each_chunk_start(first, range) {
		struct page_chunk *chunk = chunk_at(pages, range.inode_id, first);

		if (chunk)
			chunk->notes |= note;
	}
}

static bool all_pending(const struct page_chunk *chunk, struct page_range range)
{
	for (size_t word = 0; word < CHUNK_WORDS; word++)
		if (mask_of(chunk, word, range) & ~chunk->pending[word])
			return false;
	return true;
}

/* Credits a run of touched folios, the last of which starts at last_folio. */
static void credit(struct page_chunk *chunk, struct page_range run, uint64_t last_folio)
{
	struct page_range folio_head = { 0, last_folio, last_folio + 1 };

	if (chunk->account->scattered && chunk->account->mapped &&
	    run.end - run.start <= FAULT_AROUND_PAGES)
		/* One fault explains the run, unless one that is already counted does. */
		run.end = run.start + all_pending(chunk, run);
	else if ((chunk->notes & NOTE_PARKED) &&
		 (last_folio < chunk->first || !all_pending(chunk, folio_head)))
		run.end = last_folio;
	apply(chunk, run, USE);
}

void pages_evict(struct pages *pages, const struct evict_event *event, bool trust_active)
{
	struct page_range run = { event->inode_id, event->start, event->start + event->pages };
	bool touched = event->flags & (EVICT_REFERENCED | (trust_active ? EVICT_ACTIVE : 0));

	for_each_chunk_start(first, run) {
		struct page_chunk *chunk = chunk_at(pages, run.inode_id, first);

		if (!chunk)
			continue;
		if (touched)
			credit(chunk, run, minus(run.end, event->last_folio_pages));
		else if ((event->flags & EVICT_RECLAIMED) && (chunk->notes & NOTE_FINISHING))
			apply(chunk, run, USE);
		apply(chunk, run, LOSE);
		drop_if_settled(pages, chunk);
	}
}

void pages_take_census(struct pages *pages, const struct census_event *event, uint32_t page_shift,
		       bool trust_active)
{
	uint64_t start = (uint64_t)event->start_byte >> page_shift, last_folio = 0;
	uint32_t samples = MIN(event->samples, CENSUS_SAMPLES), run_samples = 0;
	struct page_chunk *chunk = chunk_at(pages, event->inode_id, start);

	if (!chunk)
		return;
	for (uint32_t i = 0; i <= samples; i++) {
		if (i < samples &&
		    (bit(event->touched, i) || (trust_active && bit(event->active, i)))) {
			if (bit(event->folio_start, i))
				last_folio = start + i;
			run_samples++;
		} else if (run_samples) {
			credit(chunk, (struct page_range){ 0, start + i - run_samples, start + i },
			       last_folio);
			run_samples = 0;
		}
	}
	chunk->notes &= ~NOTE_FINISHING;
	drop_if_settled(pages, chunk);
}

/* From the chunk's start, so that the census sees where each folio begins. */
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

bool pages_next_census(struct pages *pages, uint64_t now_ns, uint32_t page_shift,
		       struct visit_request *request)
{
	for (int level = 0; level < CENSUS_LEVELS; level++) {
		struct page_chunk *chunk;

		while ((chunk = TAILQ_FIRST(&pages->census[level])) && chunk->census_ns <= now_ns) {
			bool prefetched, hastened = !chunk->census_ns;
			uint32_t samples = samples_needed(chunk, &prefetched);
			bool streaming = now_ns < chunk->account->streaming_until_ns;

			if (samples && streaming && !prefetched && !hastened) {
				schedule(pages, chunk, MIN(level + 1, 1), now_ns);
				continue;
			}
			schedule(pages, chunk, level + 1, now_ns);
			if (!samples)
				continue;
			*request = (struct visit_request){ .kind = VISIT_CENSUS,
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

void pages_hasten_census(struct pages *pages)
{
	struct page_chunk *chunk;

	table_for_each(&pages->chunks, chunk)
		chunk->census_ns = 0;
}
