/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The catalog holds the store's entries in memory, keeps them within the store's size limits, and
 * queues the changes that are still to be written.
 */
#pragma once

#include "history/entry.h"
#include "util/table.h"

struct catalog_item {
	struct table_node node; /* the key is entry->id */
	struct history_entry *entry;
	uint64_t *path_keys; /* the table_key_of() of each listed path, sorted */
	uint64_t name_key;
	uint64_t bytes; /* the disk space that the entry's file occupies */
	uint64_t replayed_exec_id; /* the latest execve that this agent replayed the list for */
	uint64_t cooldown_end_ns; /* until then, a single miss does not start a replay */
};

/* A zeroed catalog is empty. */
struct catalog {
	struct table items;
	struct table changes; /* the IDs of entries to write or to remove, oldest first */
	uint64_t bytes;
};

/* The properties of a run by which its list is found. */
struct program_key {
	char *program;
	char *cgroup;
	struct container_names names;
	uint32_t uid;
	uint32_t page_shift;
	uint16_t script;
	uint16_t variant;
	bool no_arguments;
};

/*
 * Stores @entry, which the catalog then owns, in place of any entry with the same ID. Evicts the
 * least recently useful other entries to stay within the size limits. With @changed, @entry is
 * queued for writing. Returns 0, or -errno after freeing @entry.
 */
int catalog_put(struct catalog *catalog, struct history_entry *entry, bool changed);

/* Frees the entry, if there is one, and queues the removal of its file. */
void catalog_remove(struct catalog *catalog, uint64_t id);
/* Frees an entry whose file somebody else has removed. */
void catalog_forget(struct catalog *catalog, uint64_t id);

/* Returns the item or NULL. It is valid until the catalog is next changed. */
struct catalog_item *catalog_find(const struct catalog *catalog, uint64_t id);

/*
 * Returns the list that fits @key best, or NULL. The list always has @key's user and executable,
 * and is never that of an unrelated pod or container.
 */
struct catalog_item *catalog_match(const struct catalog *catalog, const struct program_key *key);

/* Whether a list from catalog_match() is @key's own, and not merely that of a similar run. */
bool catalog_is_exact(const struct history_entry *entry, const struct program_key *key);

/* Whether a replica or a predecessor of @key's container made the list, with the same arguments. */
bool catalog_is_of_workload(const struct history_entry *entry, const struct program_key *key);

/* Whether catalog_match() could return @entry for @key. */
bool catalog_fits(const struct history_entry *entry, const struct program_key *key);

bool catalog_item_lists(const struct catalog_item *item, uint64_t path_key);

/*
 * Dequeues the oldest change and sets *id, or returns false if there is none. If catalog_find()
 * finds that ID, the entry's file is to be written; otherwise the file is to be removed.
 */
bool catalog_next_change(struct catalog *catalog, uint64_t *id);

void catalog_release(struct catalog *catalog);
