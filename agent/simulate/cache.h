/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A page cache of bounded size. Like the kernel's inactive list it evicts in order of arrival, and
 * gives pages that were used twice another round. Neighbouring pages age together.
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
	bool overflowed; /* the table was full before the cache was */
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

/* Adds a missing page, over the limit if need be. Returns 0 or -ENOMEM. */
int cache_add(struct cache *cache, uint64_t inode_id, uint64_t index, bool marked,
	      struct cache_account *account);

/* Uses a page and clears its marker. Returns whether this was its first use. */
bool cache_use(struct cache *cache, uint64_t inode_id, uint64_t index);

void cache_drop(struct cache *cache, uint64_t inode_id, uint64_t index);

/* Evicts down to the limit. */
void cache_reclaim(struct cache *cache);
