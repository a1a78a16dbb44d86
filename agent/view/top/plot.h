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
	uint64_t *window_bytes; /* for each column, the largest; where there was none, the one
				   before */
	struct plot_cell cells[]; /* row by row, from the highest offset down */
};

/* Returns a plot to free(), or NULL with no marks, too small a grid or no memory. */
struct plot *plot_marks(const struct snapshot *snapshot, int rows, int columns);
