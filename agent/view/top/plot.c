/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/top/plot.h"

#include <stdlib.h>

static char symbol_of(const struct snapshot_mark *mark)
{
	switch (mark->window_case) {
	case CASE_RANDOM:
		return '.';
	case CASE_READ_AROUND:
		return 'o';
	case CASE_FORCED:
		return 'h';
	case CASE_PREFETCH:
		return 'p';
	default:
		return (char)('0' + mark->stream % 10);
	}
}

static uint64_t end_of(const struct snapshot_mark *mark)
{
	return mark->offset_bytes + MIN(mark->bytes, UINT64_MAX - mark->offset_bytes);
}

/* Divides the range from @low to @high into @slots equal parts, and returns the one with @value. */
static int slot(uint64_t value, uint64_t low, uint64_t high, int slots)
{
	double share = (double)minus(value, low) / (double)MAX(minus(high, low), 1);

	return MIN((int)(MIN(share, 1) * slots), slots - 1);
}

static void draw(struct plot *plot, const struct snapshot_mark *mark)
{
	int column = slot(mark->time_ns, plot->first_ns, plot->last_ns, plot->columns);
	int low = slot(mark->offset_bytes, plot->low_bytes, plot->high_bytes, plot->rows);
	int high = slot(minus(end_of(mark), 1), plot->low_bytes, plot->high_bytes, plot->rows);

	for (int row = low; row <= MAX(low, high); row++) {
		struct plot_cell *cell =
			&plot->cells[(plot->rows - 1 - row) * plot->columns + column];

		if (mark->wasted) {
			cell->wasted_bytes += mark->bytes;
		} else {
			cell->read_bytes += mark->bytes;
			cell->symbol = symbol_of(mark);
		}
		/* Draw the cell as waste if most of the bytes read in it were wasted. */
		if (cell->wasted_bytes > cell->read_bytes / 2)
			cell->symbol = 'x';
	}
	if (!mark->wasted) {
		plot->window_bytes[column] = MAX(plot->window_bytes[column], mark->bytes);
		plot->largest_window_bytes = MAX(plot->largest_window_bytes, mark->bytes);
	}
}

struct plot *plot_marks(const struct snapshot *snapshot, int rows, int columns)
{
	size_t cells = (size_t)rows * (size_t)columns;
	struct plot *plot;

	if (!snapshot->marks_count || rows < 1 || columns < 1)
		return NULL;
	plot = calloc(1, sizeof(*plot) + cells * sizeof(*plot->cells) +
				 (size_t)columns * sizeof(*plot->window_bytes));
	if (!plot)
		return NULL;
	plot->rows = rows;
	plot->columns = columns;
	plot->window_bytes = (uint64_t *)&plot->cells[cells];
	plot->first_ns = plot->low_bytes = UINT64_MAX;
	for (size_t i = 0; i < snapshot->marks_count; i++) {
		const struct snapshot_mark *mark = &snapshot->marks[i];

		plot->first_ns = MIN(plot->first_ns, mark->time_ns);
		plot->last_ns = MAX(plot->last_ns, mark->time_ns);
		plot->low_bytes = MIN(plot->low_bytes, mark->offset_bytes);
		plot->high_bytes = MAX(plot->high_bytes, end_of(mark));
	}
	for (size_t i = 0; i < snapshot->marks_count; i++)
		draw(plot, &snapshot->marks[i]);
	for (int column = 1; column < columns; column++)
		if (!plot->window_bytes[column])
			plot->window_bytes[column] = plot->window_bytes[column - 1];
	return plot;
}
