/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tracks each page that was read ahead. A page is pending at first, and later used or wasted.
 *
 * Use has to be inferred, because no hook sees a read of a cached page, and reclaim clears the
 * referenced bit before it evicts. A page counts as used when its reader is known to have passed
 * it, when a page-state sample finds it referenced or mapped, or when it is evicted while still
 * referenced. Any other evicted page counts as wasted.
 */
#pragma once

#include <sys/queue.h>

#include "probe_abi.h"
#include "read_events.h"
#include "util/table.h"

#define SAMPLE_LEVELS 6

struct page_chunk;

/* The page counts of one open file. */
struct page_account {
	uint64_t pending_pages;
	uint64_t wasted_pages;
	uint64_t prefetch_pending_pages;
	uint64_t prefetch_wasted_pages;
	/*
	 * Until this time the file counts as a sequential stream, whose use of pages is inferred
	 * from the reader's position and not from page-state samples.
	 */
	uint64_t streaming_until_ns;
	bool scattered; /* read at random, so an evicted page is wasted for good */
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
	/* The reader stopped here, so a referenced large folio may be partly unread. */
	NOTE_PARKED = 1,
	NOTE_FINISHING = 2, /* the reader is in the file's last window, and is assumed to finish */
};

/* Initialises @pages. There is no release function: closing every account frees everything. */
void pages_init(struct pages *pages);
/* Frees the account's chunks. Its pending pages are counted as untracked. */
void pages_close_account(struct pages *pages, struct page_account *account);

/* Marks @range as read ahead for @account, and pending. */
void pages_fetch(struct pages *pages, struct page_range range, struct page_account *account,
		 bool prefetched, uint64_t now_ns);

/*
 * Marks @range as used. The reader passed through it without a miss, so even the pages that have
 * been evicted since must have been read.
 */
void pages_pass(struct pages *pages, struct page_range range);

/*
 * Confirms that the evicted pages in @range were never read, so that they stay counted as wasted.
 * Returns their number.
 */
uint64_t pages_confirm_lost(struct pages *pages, struct page_range range);

/* Whether pagepilot prefetched the page. False again once its whole chunk has been used. */
bool pages_is_prefetched(const struct pages *pages, uint64_t inode_id, uint64_t index);

/* Sets @note on every chunk that overlaps @range. */
void pages_note(struct pages *pages, struct page_range range, enum page_note note);

/*
 * Counts evicted pages as used or wasted. @trust_active counts an active page as used; pass it only
 * for files that were never short of memory, since a refault can activate an unread page. The few
 * refaults after DAMON or MADV_PAGEOUT cause a smaller error than leaving out all pages read twice.
 */
void pages_evict(struct pages *pages, const struct evict_event *event, bool trust_active);
/* Counts the pages that a sample found accessed as used. @trust_active is as above. */
void pages_take_page_sample(struct pages *pages, const struct page_sample_event *event,
			    uint32_t page_shift, bool trust_active);

/*
 * If a page-state sample is due, fills in @request and returns true. It changes no page count, so
 * the replay of a recording need not call it.
 */
bool pages_next_page_sample(struct pages *pages, uint64_t now_ns, uint32_t page_shift,
			    struct read_query *request);

/* Makes every page-state sample due, once. */
void pages_hasten_page_sample(struct pages *pages);
/* As pages_hasten_page_sample(), for the pages of one file. */
void pages_hasten_account(struct pages *pages, struct page_account *account);

/*
 * Whether any hastened sample, or any sample of a recently fetched page, is overdue. Each page has
 * only a few such samples, so a backlog of them is finite.
 */
bool pages_are_behind(const struct pages *pages, uint64_t now_ns);
