/* SPDX-License-Identifier: GPL-2.0-only */
/* The screen of one file in `top`: its facts, its finding, and the picture of its history. */
#include <ctype.h>
#include <curses.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/findings.h"
#include "util/text.h"
#include "view/fit.h"
#include "view/top/plot.h"
#include "view/top/terminal.h"
#include "view/top/top.h"

#define LABEL_COLUMNS 7
#define GRID_COLUMN (LABEL_COLUMNS + 1)
#define WINDOW_ROWS 2
/* Beneath the grid: the window sizes, the time axis and the legend. */
#define UNDER_GRID_ROWS (WINDOW_ROWS + 2)
#define MIN_GRID_ROWS 3
/* The advice text is shortened so that the plot keeps at least this many rows. */
#define FAIR_GRID_ROWS 8
#define EIGHTHS 8

static int draw_facts(const struct snapshot *snapshot, const struct snapshot_file *file, int row)
{
	const struct read_totals *reads = &file->reads;
	struct cell rate, waited, streams = { 0 };
	int column;

	if (file->streams > 1)
		cell_printf(&streams, 0, ", %" PRIu32 " streams", file->streams);

	cell_rate(&rate, file->bytes_per_s);
	cell_time(&waited, file->wait_ns);
	terminal_put_path(row++, 0, STYLE_STRONG, file->path);
	column = terminal_printf(row, 0, STYLE_PLAIN, "%s (pid %" PRIu32 ")  %s %s%s%s%s  cgroup ",
				 file->comm, file->pid, file->fstype, file->bdi,
				 file->mapped ? "  mapped" : "", file->closed ? "  closed" : "",
				 file->hint_random ? "  random hint" : "");
	terminal_put_path(row++, column, STYLE_PLAIN,
			  snapshot_cgroup_label(snapshot, file->cgroup));
	terminal_printf(row++, 0, STYLE_PLAIN, "%s%s  window %s of %s  %s MB/s  waited %s",
			pattern_name(file->pattern), streams.text, text_bytes(file->window_bytes),
			text_bytes(file->max_window_bytes), rate.text, waited.text);
	terminal_printf(row++, 0, STYLE_PLAIN, "fetched %s = used %s + unconsumed %s + wasted %s",
			text_bytes(reads->fetched_bytes), text_bytes(reads->used_bytes),
			text_bytes(reads->unconsumed_bytes), text_bytes(reads->wasted_bytes));
	return row;
}

static int draw_verdict(const struct snapshot *snapshot, const struct snapshot_file *file, int row,
			int end_row)
{
	const struct snapshot_finding *finding = findings_about(snapshot, file);
	int sentence_end = MIN(row + 2, end_row);

	if (!finding)
		return terminal_wrap(row, sentence_end, STYLE_STRONG,
				     findings_all_clear(snapshot, file));
	row = terminal_wrap(row, sentence_end, STYLE_ALERT, finding->summary);
	return terminal_wrap(row, end_row - UNDER_GRID_ROWS - FAIR_GRID_ROWS, STYLE_PLAIN,
			     finding->advice);
}

/* Says why the file is or is not being tuned. */
static int draw_tuning(const struct top *top, const struct snapshot_file *file, int row,
		       int end_row)
{
	const char *text = "Not tuned: no agent is running. 'pagepilot run' starts one.";

	if (file->tuning && file->tuning[0])
		text = file->tuning;
	else if (top->origin == ORIGIN_RECORDING)
		text = "A recording does not say whether the file was tuned.";
	else if (top->origin == ORIGIN_DAEMON)
		text = "The agent does not say whether it tunes this file.";
	return terminal_wrap(row, MIN(row + 2, end_row), STYLE_STRONG, text);
}

static void draw_label(int row, const char *label)
{
	terminal_printf(row, 0, STYLE_FADED, "%*s%s", LABEL_COLUMNS, label,
			fit_is_unicode() ? "│" : "|");
}

static enum style style_of(char symbol)
{
	if (isdigit((unsigned char)symbol))
		return STYLE_STREAM + (symbol - '0') % STREAM_STYLES;
	return symbol == 'x' ? STYLE_ALERT : STYLE_PLAIN;
}

/*
 * Formats an offset for the axis, in a unit small enough to tell the axis's two ends apart, unless
 * the number would then be too long for the label.
 */
static void format_offset(const struct plot *plot, uint64_t bytes, struct cell *label)
{
	static const char units[] = "KMGTPE";
	uint64_t unit = KIB;
	size_t i = 0;

	for (; units[i + 1] && (plot->high_bytes / unit > 999999 ||
				(plot->high_bytes - plot->low_bytes) / unit >= 10 * KIB);
	     i++)
		unit *= KIB;
	cell_printf(label, 0, "%" PRIu64 "%c", bytes / unit, units[i]);
}

static void draw_grid(const struct plot *plot, int top_row)
{
	for (int row = 0; row < plot->rows; row++) {
		struct cell label = { 0 };

		if (row == 0 || row == plot->rows - 1)
			format_offset(plot, row ? plot->low_bytes : plot->high_bytes, &label);
		draw_label(top_row + row, row == (plot->rows - 1) / 2 ? "offset" : label.text);
		for (int column = 0; column < plot->columns; column++) {
			char text[] = { plot->cells[row * plot->columns + column].symbol, '\0' };

			if (text[0])
				terminal_put(top_row + row, GRID_COLUMN + column, style_of(text[0]),
					     text);
		}
	}
}

/*
 * Returns the bar's height in eighths of a row. Windows grow by doubling, so the scale is
 * logarithmic, starting at 2 KiB.
 */
static int window_eighths(const struct plot *plot, uint64_t bytes)
{
	double floor_log = log2(2 * KIB),
	       full = log2((double)MAX(plot->largest_window_bytes, 4 * KIB));

	if (!bytes)
		return 0;
	return MAX((int)(WINDOW_ROWS * EIGHTHS * (log2((double)bytes) - floor_log) /
			 (full - floor_log)),
		   1);
}

static void draw_windows(const struct plot *plot, int top_row)
{
	static const char *const blocks[] = { " ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█" };
	static const char *const plain[] = { " ", "_", "_", ".", ".", "=", "=", "#", "#" };
	const char *const *bars = fit_is_unicode() ? blocks : plain;
	struct cell largest;

	cell_bytes(&largest, plot->largest_window_bytes);
	for (int row = 0; row < WINDOW_ROWS; row++) {
		draw_label(top_row + row, row ? "window" : largest.text);
		for (int column = 0; column < plot->columns; column++) {
			int eighths = window_eighths(plot, plot->window_bytes[column]) -
				      (WINDOW_ROWS - 1 - row) * EIGHTHS;

			terminal_put(top_row + row, GRID_COLUMN + column, STYLE_FADED,
				     bars[MAX(0, MIN(eighths, EIGHTHS))]);
		}
	}
}

static void draw_time_axis(const struct plot *plot, uint64_t now_ns, int row)
{
	struct cell first, last;

	cell_time(&first, minus(now_ns, plot->first_ns));
	cell_time(&last, minus(now_ns, plot->last_ns));
	terminal_printf(row, GRID_COLUMN, STYLE_FADED, "%s ago", first.text);
	terminal_put(row, GRID_COLUMN + plot->columns / 2 - 2, STYLE_FADED, "time");
	terminal_printf(row, COLS - (int)(strlen(last.text) + strlen(" ago")), STYLE_FADED,
			"%s ago", last.text);
}

static void draw_history(const struct snapshot *snapshot, int row, int end_row)
{
	struct plot *plot =
		plot_marks(snapshot, end_row - row - UNDER_GRID_ROWS, COLS - GRID_COLUMN);

	if (!plot)
		return;
	draw_grid(plot, row);
	draw_windows(plot, row + plot->rows);
	draw_time_axis(plot, snapshot->elapsed_ns, end_row - 2);
	terminal_put(end_row - 1, 0, STYLE_FADED, PLOT_LEGEND);
	free(plot);
}

void top_draw_file(const struct top *top, int row, int end_row)
{
	const struct snapshot *snapshot = top->snapshot;
	const struct snapshot_file *file = findings_file(snapshot, top->open_file_id);

	if (!file) {
		terminal_wrap(row + 1, end_row, STYLE_PLAIN, "This file is no longer tracked.");
		return;
	}
	row = draw_tuning(top, file, draw_facts(snapshot, file, row), end_row);
	row = draw_verdict(snapshot, file, row, end_row);
	if (snapshot->detail_file_id != file->id || !snapshot->marks_count)
		terminal_wrap(row + 1, end_row, STYLE_FADED,
			      file->closed ?
				      "It is closed, and no history of its windows was kept." :
				      "Waiting for its next window.");
	else if (end_row - row < MIN_GRID_ROWS + UNDER_GRID_ROWS)
		terminal_wrap(row, end_row, STYLE_FADED, "The picture needs a taller screen.");
	else
		draw_history(snapshot, row, end_row);
}
