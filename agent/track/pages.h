/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The fate of each page that was read ahead: pending, then used or wasted.
 *
 * No hook sees a cached read, and reclaim clears a page's marks of use before it evicts it. So a
 * page counts as used when its reader is known to have passed it, when a page-state sample finds it
 * touched, or when it leaves the cache still marked. Pending pages that leave otherwise are wasted.
 */
#pragma once

#include <sys/queue.h>

#include "probe_abi.h"
#include "read_events.h"
#include "util/table.h"

#define SAMPLE_LEVELS 6

struct page_chunk;

/* One open file's share. */
struct page_account {
	uint64_t pending_pages;
	uint64_t wasted_pages;
	uint64_t prefetch_pending_pages;
	uint64_t prefetch_wasted_pages;
	uint64_t streaming_until_ns; /* till then its own steps will tell, and a page-state sample
					would blur */
	bool scattered; /* read at random, so that nothing evicted will turn out to have been used
			 */
	bool mapped;
	LIST_HEAD(, page_chunk) chunks;
};

struct pages {
	struct table stretches;
	size_t chunks;
	TAILQ_HEAD(, page_chunk) page_sample[SAMPLE_LEVELS];
	uint64_t untracked_pages;
};

struct page_range {
	uint64_t inode_id;
	uint64_t start;
	uint64_t end;
};

enum page_note {
	NOTE_PARKED = 1, /* the reader stopped here, so a large folio's mark says nothing more */
	NOTE_FINISHING = 2, /* the reader is in the last window and, for all we know, will finish */
};

/* Nothing is left to free once every account has been closed. */
void pages_init(struct pages *pages);
void pages_close_account(struct pages *pages, struct page_account *account);

void pages_fetch(struct pages *pages, struct page_range range, struct page_account *account,
		 bool prefetched, uint64_t now_ns);

/* The reader passed these without a miss: any that were evicted had been used first. */
void pages_pass(struct pages *pages, struct page_range range);

/* Those of these that were evicted are wasted for good. Returns their number. */
uint64_t pages_confirm_lost(struct pages *pages, struct page_range range);

/* Whether pagepilot brought the page in. Forgotten once it and its neighbours are all used. */
bool pages_is_prefetched(const struct pages *pages, uint64_t inode_id, uint64_t index);

void pages_note(struct pages *pages, struct page_range range, enum page_note note);

/* A refault can activate a page that nobody touches, so trust_active is for calm files only. */
void pages_evict(struct pages *pages, const struct evict_event *event, bool trust_active);
void pages_take_page_sample(struct pages *pages, const struct page_sample_event *event,
			    uint32_t page_shift, bool trust_active);

/* The next page-state sample that is due, if any. It changes no count, so a replay can do without.
 */
bool pages_next_page_sample(struct pages *pages, uint64_t now_ns, uint32_t page_shift,
			    struct read_query *request);

/* Makes every page-state sample due, once. */
void pages_hasten_page_sample(struct pages *pages);
