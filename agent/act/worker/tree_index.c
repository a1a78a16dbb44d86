/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_index.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>

struct watch {
	struct table_node node; /* the key is the watch descriptor */
	struct tree_dir *dir;
};

static size_t dir_size(const char *path)
{
	return sizeof(struct tree_dir) + strlen(path) + 1;
}

static void forget_positions(struct tree_dir *dir)
{
	for (size_t kind = 0; kind < VISIT_KINDS; kind++)
		dir->latest[kind] = dir->furthest[kind] = NO_ENTRY;
	dir->unknown_names = 0;
}

/* Returns false if the path is too long. */
static bool path_of(const struct tree_dir *parent, const char *name, char path[TREE_PATH_BYTES])
{
	path[0] = '\0';
	return !parent ||
	       snprintf(path, TREE_PATH_BYTES, "%s/%s", parent->path, name) < TREE_PATH_BYTES;
}

struct tree_dir *index_find(const struct tree_index *index, const struct tree_dir *parent,
			    const char *name)
{
	char path[TREE_PATH_BYTES];
	struct tree_dir *dir;

	if (!path_of(parent, name, path))
		return NULL;
	dir = table_find(&index->dirs, table_key_of(path));
	return dir && !strcmp(dir->path, path) ? dir : NULL;
}

struct tree_dir *index_get(struct tree_index *index, struct tree_dir *parent, const char *name)
{
	char path[TREE_PATH_BYTES];
	struct tree_dir *dir;

	if (!path_of(parent, name, path))
		return NULL;
	dir = table_find(&index->dirs, table_key_of(path));
	if (dir)
		return strcmp(dir->path, path) ? NULL : dir;
	dir = table_add(&index->dirs, table_key_of(path), dir_size(path));
	if (!dir)
		return NULL;
	memcpy(dir->path, path, strlen(path) + 1);
	dir->parent = parent;
	dir->place = NO_ENTRY;
	forget_positions(dir);
	if (parent) {
		dir->round = parent->round;
		parent->children++;
	}
	index->bytes += dir_size(path);
	return dir;
}

struct tree_dir *index_child(struct tree_index *index, struct tree_dir *parent, uint32_t place)
{
	struct tree_entry *entry = &parent->listing.entries[place];
	struct tree_dir *child = entry->child;

	if (child)
		return child;
	child = index_get(index, parent, listing_name(&parent->listing, entry));
	/* A directory that changes while it is read can list a name twice. */
	if (!child || child->place != NO_ENTRY)
		return NULL;
	child->place = place;
	return entry->child = child;
}

void index_set_listing(struct tree_index *index, struct tree_dir *dir, struct tree_listing *listing,
		       int watch)
{
	struct watch *known = table_find(&index->watches, (uint64_t)watch);

	dir->listing = *listing;
	*listing = (struct tree_listing){ 0 };
	dir->state = DIR_LISTED;
	index->bytes += listing_bytes(&dir->listing);
	/*
	 * A renamed directory can come up under a second path, and keeps its watch for the first.
	 */
	if (!watch || known || dir->watch)
		return;
	known = table_add(&index->watches, (uint64_t)watch, sizeof(*known));
	if (known) {
		known->dir = dir;
		dir->watch = watch;
	}
}

void index_drop_listing(struct tree_index *index, struct tree_dir *dir)
{
	for (uint32_t i = 0; i < dir->listing.count; i++)
		if (dir->listing.entries[i].child)
			dir->listing.entries[i].child->place = NO_ENTRY;
	index->bytes -= listing_bytes(&dir->listing);
	dir->offset = dir->listing.next_offset;
	dir->state = DIR_LARGE;
	listing_release(&dir->listing);
	forget_positions(dir);
}

struct tree_dir *index_watched(const struct tree_index *index, int watch)
{
	const struct watch *known = table_find(&index->watches, (uint64_t)watch);

	return known ? known->dir : NULL;
}

void index_defer_visit(struct tree_index *index, struct tree_dir *dir, const char *name,
		       enum visit_kind kind, uint32_t bytes)
{
	size_t count = 0, size = sizeof(struct early_visit) + strlen(name) + 1;
	struct early_visit **end = &dir->early;

	for (; *end; end = &(*end)->next, count++) {
		if (strcmp((*end)->name, name) != 0)
			dir->walked = true;
		else if ((*end)->kind == kind)
			return;
	}
	*end = count < EARLY_VISITS_MAX ? malloc(size) : NULL;
	if (!*end)
		return;
	**end = (struct early_visit){ .kind = kind, .bytes = bytes };
	memcpy((*end)->name, name, strlen(name) + 1);
	index->bytes += size;
}

struct early_visit *index_take_visit(struct tree_index *index, struct tree_dir *dir)
{
	struct early_visit *visit = dir->early;

	if (visit) {
		dir->early = visit->next;
		index->bytes -= sizeof(*visit) + strlen(visit->name) + 1;
	}
	return visit;
}

static void remove_dir(struct tree_index *index, struct tree_dir *dir)
{
	while (dir->early)
		free(index_take_visit(index, dir));
	if (dir->watch) {
		inotify_rm_watch(index->inotify, dir->watch);
		table_delete(&index->watches, table_find(&index->watches, (uint64_t)dir->watch));
	}
	if (dir->parent)
		dir->parent->children--;
	if (dir->parent && dir->place != NO_ENTRY)
		dir->parent->listing.entries[dir->place].child = NULL;
	index->bytes -= dir_size(dir->path) + listing_bytes(&dir->listing);
	listing_release(&dir->listing);
	table_delete(&index->dirs, dir);
}

void index_evict(struct tree_index *index, uint32_t round)
{
	struct tree_dir *dir;

	table_for_each(&index->dirs, dir)
		if (!dir->children && !dir->jobs && !dir->handle && dir->round < round)
			remove_dir(index, dir);
}

void index_release(struct tree_index *index)
{
	while (table_count(&index->dirs))
		index_evict(index, UINT32_MAX);
}
