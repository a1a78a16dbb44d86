/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/entry.h"

#include <stdlib.h>

/*
 * Computes FNV-1a. The result is stored on disk, so this does not share the hash tables' function,
 * which is free to change.
 */
uint64_t entry_device_id(const char *label)
{
	uint64_t hash = UINT64_C(0xcbf29ce484222325);

	for (; *label; label++)
		hash = (hash ^ (unsigned char)*label) * UINT64_C(0x100000001b3);
	return hash;
}

/*
 * A file that the program only reads is compared by size and modification time, since unpacking a
 * container image again keeps those but changes the inode numbers.
 */
bool listed_file_is(const struct listed_file *file, const struct file_version *now)
{
	const struct file_version *then = &file->version;

	if (file->flags & LISTED_MUTABLE)
		return then->ino == now->ino && then->generation == now->generation;
	return then->size_bytes == now->size_bytes && then->mtime_ns == now->mtime_ns;
}

uint64_t entry_listed_bytes(const struct history_entry *entry)
{
	uint64_t pages = 0;

	for (size_t i = 0; i < entry->list.count; i++)
		pages += page_set_count(&entry->list.files[i].pages, NULL).any;
	return pages << entry->list.page_shift;
}

void entry_free(struct history_entry *entry)
{
	if (!entry)
		return;
	for (size_t i = 0; i < entry->list.count; i++) {
		free(entry->list.files[i].path);
		page_set_release(&entry->list.files[i].pages);
	}
	free(entry->list.files);
	free(entry->list.cgroup);
	free(entry->name);
	free(entry);
}
