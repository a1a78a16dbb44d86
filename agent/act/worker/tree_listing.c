/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_listing.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Returns @array, or a larger one that has taken its place. NULL without memory. */
static void *reserve(void *array, uint32_t *capacity, size_t needed, size_t size)
{
	size_t larger = needed + needed / 2 + 8;

	if (needed <= *capacity)
		return array;
	array = reallocarray(array, larger, size);
	if (array)
		*capacity = (uint32_t)larger;
	return array;
}

int listing_add(struct tree_listing *listing, const char *name, uint64_t ino, uint16_t flags)
{
	size_t size = strlen(name) + 1;
	struct tree_entry *entries =
		reserve(listing->entries, &listing->capacity, listing->count + 1, sizeof(*entries));
	char *names =
		reserve(listing->names, &listing->names_capacity, listing->names_bytes + size, 1);

	listing->entries = entries ?: listing->entries;
	listing->names = names ?: listing->names;
	if (!entries || !names)
		return -ENOMEM;
	entries[listing->count] = (struct tree_entry){
		.ino = ino, .name_at = listing->names_bytes, .rank = listing->count, .flags = flags
	};
	memcpy(names + listing->names_bytes, name, size);
	listing->names_bytes += size;
	listing->count++;
	return 0;
}

int listing_compare(const struct tree_listing *listing, enum order_key key, uint32_t a, uint32_t b)
{
	const struct tree_entry *one = &listing->entries[a], *other = &listing->entries[b];
	int result = 0;

	if (key == ORDER_INODE)
		result = (one->ino > other->ino) - (one->ino < other->ino);
	else if (key == ORDER_VERSION)
		result = strverscmp(listing_name(listing, one), listing_name(listing, other));
	else if (key == ORDER_NAME)
		result = strcmp(listing_name(listing, one), listing_name(listing, other));
	else if (key == ORDER_FOLDED_NAME)
		result = strcasecmp(listing_name(listing, one), listing_name(listing, other));
	return result ?: (a > b) - (a < b);
}

static int by_name(const void *a, const void *b, void *listing)
{
	return listing_compare(listing, ORDER_NAME, *(const uint32_t *)a, *(const uint32_t *)b);
}

static int by_order(const void *a, const void *b, void *context)
{
	const struct tree_listing *listing = context;
	uint32_t one = *(const uint32_t *)a, other = *(const uint32_t *)b;
	int directory = listing->entries[one].flags & ENTRY_DIRECTORY;
	int later = directory - (listing->entries[other].flags & ENTRY_DIRECTORY);
	struct sorting sorting = directory ? listing->order.directories : listing->order.files;

	if (later && listing->order.files_first)
		return later;
	return sorting.reverse ? listing_compare(listing, sorting.key, other, one) :
				 listing_compare(listing, sorting.key, one, other);
}

int listing_finish(struct tree_listing *listing)
{
	listing->by_name = calloc(2 * (size_t)listing->count + 1, sizeof(uint32_t));
	if (!listing->by_name)
		return -ENOMEM;
	listing->by_rank = listing->by_name + listing->count;
	for (uint32_t i = 0; i < listing->count; i++)
		listing->by_name[i] = listing->by_rank[i] = i;
	qsort_r(listing->by_name, listing->count, sizeof(uint32_t), by_name, listing);
	return 0;
}

uint32_t listing_find(const struct tree_listing *listing, const char *name)
{
	for (uint32_t low = 0, high = listing->count; low < high;) {
		uint32_t middle = low + (high - low) / 2, index = listing->by_name[middle];
		int side = strcmp(name, listing_name(listing, &listing->entries[index]));

		if (!side)
			return index;
		if (side < 0)
			high = middle;
		else
			low = middle + 1;
	}
	return NO_ENTRY;
}

void listing_sort(struct tree_listing *listing, struct tree_order order)
{
	if (sortings_are_equal(listing->order.files, order.files) &&
	    sortings_are_equal(listing->order.directories, order.directories) &&
	    listing->order.files_first == order.files_first)
		return;
	/* What seemed to be skipped in another order was not. */
	if (!sortings_are_equal(listing->order.files, order.files) ||
	    !sortings_are_equal(listing->order.directories, order.directories))
		for (uint32_t i = 0; i < listing->count; i++)
			listing->entries[i].flags &= ~ENTRY_SKIPPED;
	listing->order = order;
	qsort_r(listing->by_rank, listing->count, sizeof(uint32_t), by_order, listing);
	for (uint32_t rank = 0; rank < listing->count; rank++)
		listing->entries[listing->by_rank[rank]].rank = rank;
}

uint64_t listing_bytes(const struct tree_listing *listing)
{
	return listing->capacity * sizeof(struct tree_entry) +
	       2 * sizeof(uint32_t) * listing->count + listing->names_capacity;
}

void listing_release(struct tree_listing *listing)
{
	free(listing->entries);
	free(listing->by_name);
	free(listing->names);
	*listing = (struct tree_listing){ 0 };
}
