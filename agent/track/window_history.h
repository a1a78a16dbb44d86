/* SPDX-License-Identifier: GPL-2.0-only */
/* A sample of a file's readahead windows and wasted pages over time, which `top` draws. */
#pragma once

#include "track/snapshot.h"

#define HISTORY_MARKS 256

struct window_history {
	struct snapshot_mark marks[HISTORY_MARKS];
	uint32_t count;
	uint32_t thinnings; /* one mark in 2^thinnings is kept */
	uint64_t offered;
};

/*
 * Offers @mark to the history. A full history drops half of its marks, and halves its sampling
 * rate.
 */
void window_history_add(struct window_history *history, const struct snapshot_mark *mark);
