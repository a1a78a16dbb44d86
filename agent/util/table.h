/* SPDX-License-Identifier: GPL-2.0-only */
/* An intrusive hash table with 64-bit keys, over uthash. It iterates in insertion order. */
#pragma once

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "util/base.h"

/* The first member of every entry, so that the functions below can return the entry itself. */
struct table_node {
	uint64_t key;
	UT_hash_handle hh;
};

struct table {
	struct table_node *head;
};

/* Returns the entry, or NULL. */
void *table_find(const struct table *table, uint64_t key);

/* Adds and returns a zeroed entry of @size bytes, or NULL without memory. @key must be new. */
void *table_add(struct table *table, uint64_t key, size_t size);

/* Removes and frees the entry. */
void table_delete(struct table *table, void *entry);
/* Frees every entry, but nothing that the entries point to. */
void table_clear(struct table *table);

size_t table_count(const struct table *table);
void *table_first(const struct table *table);
void *table_next(const void *entry);

/*
 * Returns the entries as a NULL-terminated array, which the caller frees, or NULL without memory.
 * It is sorted by @compare, which gets pointers to two of the array's pointers.
 */
void **table_sorted(const struct table *table, int (*compare)(const void *, const void *));

/* These return a hash key for a name, and for a pair of keys. */
uint64_t table_key_of(const char *name);
uint64_t table_key_pair(uint64_t a, uint64_t b);

/* The body may delete the current entry. */
#define table_for_each(table, entry)                  \
	for (void *next_##entry = table_first(table); \
	     ((entry) = next_##entry) && (next_##entry = table_next(entry), true);)
