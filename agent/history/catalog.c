/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/catalog.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "history/format.h"
#include "history/store.h"
#include "history/workload.h"
#include "util/container_names.h"
#include "util/container_path.h"

#define BLOCK_BYTES (4 * KIB)
/*
 * The most starts kept for one workload, user, executable and script. Without this limit, a program
 * whose arguments always differ would fill the store.
 */
#define VARIANTS_MAX 16
/*
 * A user other than root gets at most half of the store, and so cannot evict all the entries of
 * other users.
 */
#define USER_SHARE 2

enum bound {
	BOUND_SCRIPT,
	BOUND_USER,
	BOUND_STORE,
	BOUNDS,
};

static void queue_change(struct catalog *catalog, uint64_t id)
{
	if (!table_find(&catalog->changes, id) &&
	    table_count(&catalog->changes) < (size_t)2 * STORE_ENTRIES_MAX)
		table_add(&catalog->changes, id, sizeof(struct table_node));
}

struct catalog_item *catalog_find(const struct catalog *catalog, uint64_t id)
{
	return table_find(&catalog->items, id);
}

void catalog_forget(struct catalog *catalog, uint64_t id)
{
	struct catalog_item *item = catalog_find(catalog, id);

	if (!item)
		return;
	catalog->bytes -= item->bytes;
	entry_free(item->entry);
	free(item->path_keys);
	table_delete(&catalog->items, item);
}

void catalog_remove(struct catalog *catalog, uint64_t id)
{
	catalog_forget(catalog, id);
	queue_change(catalog, id);
}

static bool may_be_one_workload(const struct container_names *a, const struct container_names *b)
{
	if (!container_is_named(a) || !container_is_named(b))
		return container_is_named(a) == container_is_named(b);
	return workload_compare(a, b) != WORKLOAD_UNRELATED;
}

/*
 * Whether BOUND_SCRIPT counts the entry. Each instance of a service needs a hot set of its own, but
 * the cgroup of a login or cron session never returns.
 */
static bool is_variant(const struct history_entry *entry)
{
	return entry->kind == ENTRY_START || (entry->kind == ENTRY_HOT_SET && entry->list.cgroup &&
					      strstr(entry->list.cgroup, "/session-"));
}

static bool shares_bound(const struct catalog_item *a, const struct catalog_item *b,
			 enum bound bound)
{
	const struct program_list *x = &a->entry->list, *y = &b->entry->list;

	if (bound == BOUND_USER)
		return x->uid && x->uid == y->uid;
	return bound == BOUND_STORE ||
	       (is_variant(a->entry) && is_variant(b->entry) && x->uid == y->uid &&
		a->name_key == b->name_key && x->script == y->script &&
		may_be_one_workload(&x->names, &y->names));
}

/* Returns the item to evict if adding @added has exceeded @bound, or else NULL. */
static struct catalog_item *victim_of(const struct catalog *catalog,
				      const struct catalog_item *added, enum bound bound)
{
	size_t share = bound == BOUND_USER ? USER_SHARE : 1, count = 0;
	size_t count_max = bound == BOUND_SCRIPT ? VARIANTS_MAX : STORE_ENTRIES_MAX / share;
	struct catalog_item *item, *victim = NULL;
	uint64_t bytes = 0;

	table_for_each(&catalog->items, item) {
		if (!shares_bound(item, added, bound))
			continue;
		count++;
		bytes += item->bytes;
		if (item != added && (!victim || item->entry->useful_s < victim->entry->useful_s))
			victim = item;
	}
	return count > count_max || bytes > STORE_BYTES_MAX / share ? victim : NULL;
}

static int by_key(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

int catalog_put(struct catalog *catalog, struct history_entry *entry, bool changed)
{
	struct catalog_item *item = catalog_find(catalog, entry->id), *victim;
	size_t size = format_size(entry), count = entry->list.count;
	uint64_t *keys = size > FORMAT_BYTES_MAX ? NULL : calloc(count + 1, sizeof(*keys));

	if (keys && !item)
		item = table_add(&catalog->items, entry->id, sizeof(*item));
	if (!keys || !item) {
		free(keys);
		entry_free(entry);
		return size > FORMAT_BYTES_MAX ? -EFBIG : -ENOMEM;
	}
	for (size_t i = 0; i < count; i++)
		keys[i] = table_key_of(entry->list.files[i].path);
	qsort(keys, count, sizeof(*keys), by_key);
	entry_free(item->entry);
	free(item->path_keys);
	catalog->bytes -= item->bytes;
	item->entry = entry;
	item->path_keys = keys;
	item->name_key = table_key_of(entry->name);
	item->bytes = roundup(size, BLOCK_BYTES);
	catalog->bytes += item->bytes;
	/*
	 * Queue the removals before the write, so that the directory on disk also stays within the
	 * size limits.
	 */
	for (enum bound bound = 0; bound < BOUNDS; bound++)
		while ((victim = victim_of(catalog, item, bound)))
			catalog_remove(catalog, victim->node.key);
	if (changed)
		queue_change(catalog, entry->id);
	return 0;
}

static bool lacks_arguments(const struct history_entry *entry, const struct program_key *key)
{
	return key->no_arguments || (entry->list.flags & LIST_NO_ARGUMENTS);
}

static bool is_same_workload(const struct program_list *list, const struct program_key *key)
{
	return container_is_named(&list->names) && container_is_named(&key->names) &&
	       workload_compare(&list->names, &key->names) == WORKLOAD_SAME;
}

/*
 * A container may also use a list that was learned in a container whose names were not known, as by
 * an earlier release, since there is no telling which workload such a list belongs to.
 */
static bool may_use(const struct program_list *list, const struct program_key *key)
{
	struct container_ids ids;

	return may_be_one_workload(&list->names, &key->names) ||
	       (!container_is_named(&list->names) && container_path_parse(list->cgroup, &ids));
}

static bool has_same_arguments(const struct history_entry *entry, const struct program_key *key)
{
	return lacks_arguments(entry, key) || entry->list.variant == key->variant;
}

bool catalog_is_exact(const struct history_entry *entry, const struct program_key *key)
{
	const struct program_list *list = &entry->list;
	bool unnamed = !container_is_named(&list->names) && !container_is_named(&key->names);

	return has_same_arguments(entry, key) &&
	       (!strcmp(list->cgroup, key->cgroup) ||
		(entry->kind == ENTRY_START && (unnamed || is_same_workload(list, key))));
}

bool catalog_is_of_workload(const struct history_entry *entry, const struct program_key *key)
{
	return has_same_arguments(entry, key) && is_same_workload(&entry->list, key);
}

/* Rates how well a list fits @key; higher is better. Returns 0 if the list must not be used. */
static int score_of(const struct history_entry *entry, const struct program_key *key)
{
	const struct program_list *list = &entry->list;
	bool same_cgroup, same_workload;

	if (entry->kind == ENTRY_DEVICE || list->uid != key->uid ||
	    list->page_shift != key->page_shift || strcmp(entry->name, key->program) != 0)
		return 0;
	same_cgroup = !strcmp(list->cgroup, key->cgroup);
	same_workload = is_same_workload(list, key);
	if (!same_cgroup && !may_use(list, key))
		return 0;
	if (lacks_arguments(entry, key) ?
		    !(same_cgroup || same_workload) || entry->kind != ENTRY_HOT_SET :
		    list->script != key->script)
		return 0;
	return 1 + 8 * catalog_is_exact(entry, key) + 4 * same_workload +
	       2 * (list->variant == key->variant) + same_cgroup;
}

bool catalog_fits(const struct history_entry *entry, const struct program_key *key)
{
	return score_of(entry, key);
}

struct catalog_item *catalog_match(const struct catalog *catalog, const struct program_key *key)
{
	uint64_t name_key = table_key_of(key->program);
	struct catalog_item *item, *best = NULL;
	int best_score = 0;

	table_for_each(&catalog->items, item) {
		int score = item->name_key == name_key ? score_of(item->entry, key) : 0;

		if (score > best_score || (best && score == best_score &&
					   item->entry->useful_s >= best->entry->useful_s)) {
			best = item;
			best_score = score;
		}
	}
	return best;
}

bool catalog_item_lists(const struct catalog_item *item, uint64_t path_key)
{
	return bsearch(&path_key, item->path_keys, item->entry->list.count, sizeof(path_key),
		       by_key);
}

bool catalog_next_change(struct catalog *catalog, uint64_t *id)
{
	struct table_node *change = table_first(&catalog->changes);

	if (!change)
		return false;
	*id = change->key;
	table_delete(&catalog->changes, change);
	return true;
}

void catalog_release(struct catalog *catalog)
{
	struct catalog_item *item;

	table_for_each(&catalog->items, item)
		catalog_forget(catalog, item->node.key);
	table_clear(&catalog->changes);
}
