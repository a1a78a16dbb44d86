/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Interleaved streams (Fengguang Wu, 2007). Streams on one descriptor overwrite each other's
 * window, so a stream's window is rebuilt from what it left in the page cache.
 */
#pragma once

#include "model/ondemand.h"

struct interleaved_cache {
	bool (*holds)(const void *context, uint64_t index);
	const void *context;
};

/*
 * Rebuilds @window when the reader hits a marker that does not belong to it. The new window starts
 * at the first uncached page after @index. Returns false, leaving @window alone, if that page is
 * more than @max_pages away.
 */
bool interleaved_recover(struct ondemand_window *window, uint64_t index, uint32_t max_pages,
			 const struct interleaved_cache *cache);

/*
 * Starts a window at a miss that looks random, if more pages are cached just before the miss than
 * the read asks for: such a run of pages is the trace of a stream. Today's kernels have this rule,
 * which lets readahead start for streams that strictly alternate; the original algorithm cannot do
 * that. Returns false, leaving @window alone, if there is no such run.
 */
bool interleaved_from_history(struct ondemand_window *window, const struct ondemand_access *access,
			      uint32_t max_pages, const struct interleaved_cache *cache);

/*
 * As ondemand_step(), but calls interleaved_recover() at a marker that the window does not explain.
 */
struct ondemand_window interleaved_step(struct ondemand_window *window,
					const struct ondemand_access *access, uint32_t max_pages,
					const struct interleaved_cache *cache);
