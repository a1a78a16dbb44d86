/* SPDX-License-Identifier: GPL-2.0-only */
/* A hash table of bounded size that evicts its least recently used entry. */
#pragma once

#include <sys/queue.h>

#include "util/table.h"

/* The first member of every entry. */
struct recent_node {
	struct table_node node;
	TAILQ_ENTRY(recent_node) age;
};

struct recent {
	struct table table;
	TAILQ_HEAD(, recent_node) by_age;
	size_t max_entries;
	size_t entry_bytes;
};

void recent_init(struct recent *recent, size_t max_entries, size_t entry_bytes);
void recent_clear(struct recent *recent);

/* Returns the entry, or NULL. Leaves the LRU order as it is. */
void *recent_find(const struct recent *recent, uint64_t key);

/*
 * Returns the entry, adding a zeroed one if necessary, and makes it the most recently used. Returns
 * NULL if out of memory.
 */
void *recent_use(struct recent *recent, uint64_t key);

void recent_renew(struct recent *recent, void *entry);
void recent_delete(struct recent *recent, void *entry);
void *recent_oldest(const struct recent *recent);
bool recent_is_full(const struct recent *recent);
