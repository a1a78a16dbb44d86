/* SPDX-License-Identifier: GPL-2.0-only */
/* The store's entries in memory, kept within its bounds, and the changes still to be written. */
#pragma once

#include "history/entry.h"
#include "util/table.h"

struct catalog_item {
	struct table_node node; /* the key is entry->id */
	struct history_entry *entry;
	uint64_t *path_keys; /* table_key_of() each listed path, sorted */
	uint64_t name_key;
	uint64_t bytes; /* that its file takes on disk */
	uint64_t replayed_exec_id; /* the latest run that it was replayed for since it was loaded */
	uint64_t cooldown_end_ns; /* until then, a single miss does not start a replay */
};

/* A zeroed one is empty. */
struct catalog {
	struct table items;
	struct table changes; /* the IDs of entries to write or to remove, oldest first */
	uint64_t bytes;
};

/* What a run is looked up by. */
struct program_key {
	char *program;
	char *cgroup;
	uint32_t uid;
	uint32_t page_shift;
	uint16_t script;
	uint16_t variant;
	bool no_arguments;
};

/*
 * Takes @entry in place of any with its ID, and evicts the least recently useful others to stay in
 * bounds. With @changed it is queued for writing. Returns 0, or -errno after freeing @entry.
 */
int catalog_put(struct catalog *catalog, struct history_entry *entry, bool changed);

/* Frees the entry, if there is one, and queues the removal of its file. */
void catalog_remove(struct catalog *catalog, uint64_t id);
/* Frees an entry whose file somebody else has removed. */
void catalog_forget(struct catalog *catalog, uint64_t id);

/* Returns the item or NULL. It is valid until the catalog is next changed. */
struct catalog_item *catalog_find(const struct catalog *catalog, uint64_t id);

/* The list that fits @key best, or NULL. It is always one of the same user and executable. */
struct catalog_item *catalog_match(const struct catalog *catalog, const struct program_key *key);

/* Whether a list from catalog_match() is @key's own, and not merely that of a similar run. */
bool catalog_is_exact(const struct history_entry *entry, const struct program_key *key);

bool catalog_item_lists(const struct catalog_item *item, uint64_t path_key);

/* Dequeues the oldest change, or returns false. The entry is to be removed if it cannot be found.
 */
bool catalog_next_change(struct catalog *catalog, uint64_t *id);

void catalog_release(struct catalog *catalog);
