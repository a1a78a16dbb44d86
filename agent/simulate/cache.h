/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A simulated page cache of bounded size. Like the kernel's inactive list, it evicts pages in order
 * of arrival, except that a page with two or more uses is kept for one more round. Adjacent pages
 * are grouped into chunks, and the pages of a chunk age together.
 */
#pragma once

#include "simulate/recent.h"

/* What became of the pages that were read. */
struct cache_account {
	uint64_t read_pages;
	uint64_t used_pages;
	uint64_t wasted_pages; /* evicted without being used */
};

struct cache {
	struct recent chunks;
	struct cache_chunk *last; /* cached, since consecutive lookups often hit one chunk */
	uint64_t max_pages;
	uint64_t pages;
	bool overflowed; /* the chunk table filled up, so pages were evicted early */
};

enum page_state {
	PAGE_MISSING,
	PAGE_CACHED,
	PAGE_MARKED, /* cached, and bears a readahead marker */
};

void cache_init(struct cache *cache, uint64_t max_pages);
void cache_clear(struct cache *cache);

enum page_state cache_state(struct cache *cache, uint64_t inode_id, uint64_t index);

/* Whether the page is cached and has not been used yet. */
bool cache_is_unused(struct cache *cache, uint64_t inode_id, uint64_t index);

/*
 * Adds a page that is not cached. The cache may exceed its size until cache_reclaim() is called.
 * Returns 0 or -ENOMEM.
 */
int cache_add(struct cache *cache, uint64_t inode_id, uint64_t index, bool marked,
	      struct cache_account *account);

/* Uses a page and clears its marker. Returns whether this was its first use. */
bool cache_use(struct cache *cache, uint64_t inode_id, uint64_t index);

void cache_drop(struct cache *cache, uint64_t inode_id, uint64_t index);

/* Evicts the oldest pages until the cache is within its size. */
void cache_reclaim(struct cache *cache);
