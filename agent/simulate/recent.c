/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/recent.h"

void recent_init(struct recent *recent, size_t max_entries, size_t entry_bytes)
{
	*recent = (struct recent){ .max_entries = max_entries, .entry_bytes = entry_bytes };
	TAILQ_INIT(&recent->by_age);
}

void recent_clear(struct recent *recent)
{
	table_clear(&recent->table);
	TAILQ_INIT(&recent->by_age);
}

void *recent_find(const struct recent *recent, uint64_t key)
{
	return table_find(&recent->table, key);
}

void *recent_use(struct recent *recent, uint64_t key)
{
	struct recent_node *entry = recent_find(recent, key);

	if (entry) {
		recent_renew(recent, entry);
		return entry;
	}
	if (recent_is_full(recent))
		recent_delete(recent, recent_oldest(recent));
	entry = table_add(&recent->table, key, recent->entry_bytes);
	if (entry)
		TAILQ_INSERT_TAIL(&recent->by_age, entry, age);
	return entry;
}

void recent_renew(struct recent *recent, void *entry)
{
	struct recent_node *node = entry;

	TAILQ_REMOVE(&recent->by_age, node, age);
	TAILQ_INSERT_TAIL(&recent->by_age, node, age);
}

void recent_delete(struct recent *recent, void *entry)
{
	struct recent_node *node = entry;

	TAILQ_REMOVE(&recent->by_age, node, age);
	table_delete(&recent->table, node);
}

void *recent_oldest(const struct recent *recent)
{
	return TAILQ_FIRST(&recent->by_age);
}

bool recent_is_full(const struct recent *recent)
{
	return table_count(&recent->table) >= recent->max_entries;
}
