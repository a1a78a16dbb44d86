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
 * At a marker that the window does not explain: the next window starts at the first missing page.
 * Returns false, leaving the window alone, if that is more than max_pages away.
 */
bool interleaved_recover(struct ondemand_window *window, uint64_t index, uint32_t max_pages,
			 const struct interleaved_cache *cache);

/*
 * At a miss that looks random: more cached pages just behind it than it asks for show a stream.
 * Today's kernels add this, and so start on strict alternation, which the original cannot.
 * Returns false, leaving the window alone, if there is no such history.
 */
bool interleaved_from_history(struct ondemand_window *window, const struct ondemand_access *access,
			      uint32_t max_pages, const struct interleaved_cache *cache);

/*
 * As ondemand_step(), but calls interleaved_recover() at a marker that the window does not explain.
 */
struct ondemand_window interleaved_step(struct ondemand_window *window,
					const struct ondemand_access *access, uint32_t max_pages,
					const struct interleaved_cache *cache);
