/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/pauses.h"

/* Doubled by each failure, to about 4 minutes. */
#define PAUSE_NS NS_PER_S
#define PAUSES_MAX 1024

struct pause {
	struct table_node node;
	uint64_t until_ns;
	uint32_t doublings;
};

/* Not the open file, since opening it again changes nothing about its reader. */
static uint64_t key_of(const struct read_file *file)
{
	return table_key_pair(file->inode->node.key, file->pid);
}

void pauses_begin(struct table *pauses, const struct read_file *file, uint64_t now_ns,
		  enum pause_severity severity)
{
	struct pause *pause = table_find(pauses, key_of(file));

	if (!pause && table_count(pauses) >= PAUSES_MAX)
		table_delete(pauses, table_first(pauses));
	pause = pause ?: table_add(pauses, key_of(file), sizeof(*pause));
	if (!pause || now_ns < pause->until_ns)
		return;
	pause->doublings = MIN(pause->doublings + severity, PAUSE_LONGEST);
	pause->until_ns = now_ns + (PAUSE_NS << pause->doublings);
}

void pauses_forgive(struct table *pauses, const struct read_file *file)
{
	struct pause *pause = table_find(pauses, key_of(file));

	if (pause)
		pause->doublings /= 2;
}

bool pauses_hold(const struct table *pauses, const struct read_file *file, uint64_t now_ns)
{
	const struct pause *pause = table_find(pauses, key_of(file));

	return pause && now_ns < pause->until_ns;
}
