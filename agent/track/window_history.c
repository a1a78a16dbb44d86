/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/window_history.h"

#include "util/table.h"

/*
 * Chooses marks by a hash of their serial number. Keeping every second mark instead would drop one
 * of two alternating streams entirely.
 */
static bool is_sampled(uint64_t serial, uint32_t thinnings)
{
	return table_key_pair(serial, thinnings) % (UINT64_C(1) << thinnings) == 0;
}

void window_history_add(struct window_history *history, const struct snapshot_mark *mark)
{
	if (!is_sampled(history->offered++, history->thinnings))
		return;
	if (history->count == HISTORY_MARKS) {
		history->count /= 2;
		history->thinnings++;
		for (uint32_t i = 0; i < history->count; i++)
			history->marks[i] =
				history->marks[2 * i + is_sampled(history->offered + i, 1)];
	}
	history->marks[history->count++] = *mark;
}
