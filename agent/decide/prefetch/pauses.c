/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/pauses.h"

#include "decide/backoff.h"

#define PAUSES_MAX 1024

struct pause {
	struct table_node node;
	struct backoff backoff;
};

/*
 * The key is the inode and the process. It is not the open file, because a reader that reopens the
 * file will behave as before.
 */
static uint64_t key_of(const struct read_file *file)
{
	return table_key_pair(file->inode->node.key, file->pid);
}

void pauses_begin(struct table *pauses, const struct read_file *file, uint64_t now_ns,
		  uint64_t first_ns)
{
	struct pause *pause = table_find(pauses, key_of(file));

	if (!pause && table_count(pauses) >= PAUSES_MAX)
		table_delete(pauses, table_first(pauses));
	pause = pause ?: table_add(pauses, key_of(file), sizeof(*pause));
	if (pause && !backoff_holds(&pause->backoff, now_ns))
		backoff_fail(&pause->backoff, now_ns, first_ns);
}

void pauses_forgive(struct table *pauses, const struct read_file *file)
{
	struct pause *pause = table_find(pauses, key_of(file));

	if (pause)
		pause->backoff.failures /= 2;
}

bool pauses_hold(const struct table *pauses, const struct read_file *file, uint64_t now_ns)
{
	const struct pause *pause = table_find(pauses, key_of(file));

	return pause && backoff_holds(&pause->backoff, now_ns);
}
