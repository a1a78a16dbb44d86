/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/table.h"

#include <stdlib.h>

static uint64_t mix(uint64_t value)
{
	value = (value ^ value >> 32) * UINT64_C(0x9e3779b97f4a7c15);
	return value ^ value >> 29;
}

static unsigned int hash_of(uint64_t key)
{
	return (unsigned int)mix(key);
}

void *table_find(const struct table *table, uint64_t key)
{
	unsigned int hash = hash_of(key);
	struct table_node *node;

	HASH_FIND_BYHASHVALUE(hh, table->head, &key, sizeof(key), hash, node);
	return node;
}

void *table_add(struct table *table, uint64_t key, size_t size)
{
	struct table_node *node = calloc(1, size);
	unsigned int hash = hash_of(key);

	if (!node)
		return NULL;
	node->key = key;
	HASH_ADD_BYHASHVALUE(hh, table->head, key, sizeof(key), hash, node);
	if (node->hh.tbl)
		return node;
	free(node);
	return NULL;
}

void table_delete(struct table *table, void *entry)
{
	struct table_node *node = entry;

	HASH_DELETE(hh, table->head, node);
	free(node);
}

void table_clear(struct table *table)
{
	struct table_node *node = table->head, *next;

	HASH_CLEAR(hh, table->head);
	for (; node; node = next) {
		next = node->hh.next;
		free(node);
	}
}

size_t table_count(const struct table *table)
{
	return HASH_CNT(hh, table->head);
}

void *table_first(const struct table *table)
{
	return table->head;
}

void *table_next(const void *entry)
{
	return ((const struct table_node *)entry)->hh.next;
}

void **table_sorted(const struct table *table, int (*compare)(const void *, const void *))
{
	void **entries = calloc(table_count(table) + 1, sizeof(*entries));
	size_t count = 0;

	if (!entries)
		return NULL;
	for (void *entry = table_first(table); entry; entry = table_next(entry))
		entries[count++] = entry;
	qsort(entries, count, sizeof(*entries), compare);
	return entries;
}

uint64_t table_key_of(const char *name)
{
	uint64_t key = 0;

	for (; *name; name++)
		key = table_key_pair(key, (unsigned char)*name);
	return key;
}

uint64_t table_key_pair(uint64_t a, uint64_t b)
{
	return mix(mix(a + 1) + b);
}
