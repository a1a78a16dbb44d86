/* SPDX-License-Identifier: GPL-2.0-only */
/* A file's history as a grid: offset against time, and the window size along the same time axis. */
#pragma once

#include "track/snapshot.h"

#define PLOT_LEGEND "0-9 stream  . lone read  o read-around  h hint  p prefetch  x evicted unused"

struct plot_cell {
	char symbol; /* as in the legend, or 0 */
	uint64_t read_bytes;
	uint64_t wasted_bytes;
};

struct plot {
	int rows;
	int columns;
	uint64_t first_ns;
	uint64_t last_ns;
	uint64_t low_bytes;
	uint64_t high_bytes;
	uint64_t largest_window_bytes;
	/*
	 * The largest window in each column; a column without one repeats the previous column's
	 * value.
	 */
	uint64_t *window_bytes;
	struct plot_cell cells[]; /* row by row, from the highest offset down */
};

/*
 * Returns a plot to free(), or NULL if there are no marks, the grid is too small or memory is
 * short.
 */
struct plot *plot_marks(const struct snapshot *snapshot, int rows, int columns);
