/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/cache.h"

#include <errno.h>

/* The pages in a chunk: one for each bit of the masks in struct cache_chunk. */
#define CHUNK_PAGES 16
/*
 * This many chunks take about 130 MB. With 4 KiB pages they describe 64 GiB of cache if the chunks
 * are full, and 4 GiB if each holds a single page.
 */
#define MAX_CHUNKS (1U << 20)

struct cache_chunk {
	struct recent_node node;
	struct cache_account *account;
	uint64_t inode_id;
	uint64_t number;
	uint16_t cached;
	uint16_t used;
	uint16_t marked;
	bool used_twice;
};

static uint16_t bit_of(uint64_t index)
{
	return 1U << index % CHUNK_PAGES;
}

static uint64_t key_of(uint64_t inode_id, uint64_t index)
{
	return table_key_pair(inode_id, index / CHUNK_PAGES);
}

static struct cache_chunk *find_chunk(struct cache *cache, uint64_t inode_id, uint64_t index)
{
	struct cache_chunk *last = cache->last;

	if (!last || last->inode_id != inode_id || last->number != index / CHUNK_PAGES)
		cache->last = recent_find(&cache->chunks, key_of(inode_id, index));
	return cache->last;
}

static void evict(struct cache *cache, struct cache_chunk *chunk, uint16_t pages)
{
	pages &= chunk->cached;
	chunk->account->wasted_pages += __builtin_popcount(pages & ~chunk->used);
	cache->pages -= __builtin_popcount(pages);
	chunk->cached &= ~pages;
	chunk->used &= ~pages;
	chunk->marked &= ~pages;
	if (chunk->cached)
		return;
	cache->last = NULL;
	recent_delete(&cache->chunks, chunk);
}

static void evict_oldest(struct cache *cache)
{
	struct cache_chunk *chunk = recent_oldest(&cache->chunks);

	if (!chunk->used_twice) {
		evict(cache, chunk, chunk->cached);
		return;
	}
	chunk->used_twice = false;
	recent_renew(&cache->chunks, chunk);
	evict(cache, chunk, ~chunk->used);
}

void cache_init(struct cache *cache, uint64_t max_pages)
{
	*cache = (struct cache){ .max_pages = max_pages };
	recent_init(&cache->chunks, MAX_CHUNKS, sizeof(struct cache_chunk));
}

void cache_clear(struct cache *cache)
{
	recent_clear(&cache->chunks);
	cache->last = NULL;
	cache->pages = 0;
}

enum page_state cache_state(struct cache *cache, uint64_t inode_id, uint64_t index)
{
	const struct cache_chunk *chunk = find_chunk(cache, inode_id, index);

	if (!chunk || !(chunk->cached & bit_of(index)))
		return PAGE_MISSING;
	return chunk->marked & bit_of(index) ? PAGE_MARKED : PAGE_CACHED;
}

bool cache_is_unused(struct cache *cache, uint64_t inode_id, uint64_t index)
{
	const struct cache_chunk *chunk = find_chunk(cache, inode_id, index);

	return chunk && (chunk->cached & ~chunk->used & bit_of(index));
}

int cache_add(struct cache *cache, uint64_t inode_id, uint64_t index, bool marked,
	      struct cache_account *account)
{
	struct cache_chunk *chunk = find_chunk(cache, inode_id, index);

	if (!chunk) {
		while (recent_is_full(&cache->chunks)) {
			cache->overflowed = true;
			evict_oldest(cache);
		}
		chunk = recent_use(&cache->chunks, key_of(inode_id, index));
		if (!chunk)
			return -ENOMEM;
		chunk->account = account;
		chunk->inode_id = inode_id;
		chunk->number = index / CHUNK_PAGES;
		cache->last = chunk;
	}
	recent_renew(&cache->chunks, chunk);
	chunk->cached |= bit_of(index);
	chunk->marked |= marked ? bit_of(index) : 0;
	chunk->account->read_pages++;
	cache->pages++;
	return 0;
}

bool cache_use(struct cache *cache, uint64_t inode_id, uint64_t index)
{
	struct cache_chunk *chunk = find_chunk(cache, inode_id, index);

	if (!chunk || !(chunk->cached & bit_of(index)))
		return false;
	chunk->marked &= ~bit_of(index);
	if (chunk->used & bit_of(index)) {
		chunk->used_twice = true;
		return false;
	}
	chunk->used |= bit_of(index);
	chunk->account->used_pages++;
	return true;
}

void cache_drop(struct cache *cache, uint64_t inode_id, uint64_t index)
{
	struct cache_chunk *chunk = find_chunk(cache, inode_id, index);

	if (chunk)
		evict(cache, chunk, bit_of(index));
}

void cache_reclaim(struct cache *cache)
{
	while (cache->pages > cache->max_pages)
		evict_oldest(cache);
}
