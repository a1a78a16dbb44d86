/* SPDX-License-Identifier: GPL-2.0-only */
/* The screen of `top`: the header, the tabs with their table, and the help. */
#include <curses.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/findings.h"
#include "view/device_meter.h"
#include "view/fit.h"
#include "view/report_text.h"
#include "view/top/terminal.h"
#include "view/top/top.h"

#define MIN_ROWS 10
#define MIN_COLUMNS 40
#define DEVICE_COLUMNS 80
/* The header lists devices on at most one screen row in this many. */
#define ROWS_FOR_EACH_DEVICE_ROW 8

static void draw_title(const struct top *top)
{
	char title[TOP_LINE_BYTES], health[TOP_LINE_BYTES];
	int column;

	top_title(top, title);
	top_health(top, health);
	terminal_fill(0, STYLE_BAR, title);
	column = MAX(COLS - (int)strlen(health), (int)strlen(title) + 2);
	terminal_put(0, column, top->snapshot->lost_events ? STYLE_ALERT : STYLE_BAR, health);
}

static void draw_device(int row, int column, const struct snapshot_device *device)
{
	bool alert = device->thrashing_files || device->load.busy_percent >= METER_FULL_PERCENT;
	char meter[METER_BYTES], fitted[FIT_BYTES];

	device_meter(meter, device, &device->load);
	fit_text(fitted, meter, COLS < 2 * DEVICE_COLUMNS ? COLS : DEVICE_COLUMNS - 1, KEEP_START);
	terminal_put(row, column, alert ? STYLE_ALERT : STYLE_PLAIN, fitted);
}

static int draw_devices(const struct top *top, int row)
{
	size_t across = (size_t)MAX(COLS / DEVICE_COLUMNS, 1);
	size_t room = across * (size_t)(LINES / ROWS_FOR_EACH_DEVICE_ROW), shown, count = 0;
	const struct snapshot_device **busiest = device_meters_rank(top->snapshot, false);

	while (busiest && busiest[count])
		count++;
	shown = MIN(count, room);
	for (size_t i = 0; i < shown; i++) {
		int at_row = row + (int)(i / across), column = (int)(i % across) * DEVICE_COLUMNS;

		if (i && i == room - 1 && count > room)
			terminal_printf(at_row, column, STYLE_FADED, "and %zu more in tab 3",
					count - i);
		else
			draw_device(at_row, column, busiest[i]);
	}
	free(busiest);
	return row + (int)((shown + across - 1) / across);
}

/* Draws the line that names the costliest finding. */
static int draw_headline(const struct top *top, int row)
{
	const struct snapshot *snapshot = top->snapshot;
	int end_row = row + (LINES < 2 * MIN_ROWS ? 1 : 2);
	char text[FINDING_TEXT_BYTES] = "No findings.";

	if (snapshot->findings_count)
		snprintf(text, sizeof(text), "%s. Remedy%s in tab 7.",
			 snapshot->findings[0].summary,
			 snapshot->findings_count > 1 ? " and other findings" : "");
	else if (snapshot->processes_count)
		findings_conclude(snapshot, text);
	terminal_wrap(row, end_row, snapshot->findings_count ? STYLE_ALERT : STYLE_FADED, text);
	return end_row;
}

static void draw_tabs(const struct top *top, int row)
{
	int column = 0;

	/* The brackets of the current tab take the place of the spaces around it. */
	for (size_t tab = 0; tab < TAB_COUNT; tab++) {
		bool current = tab == top->tab, named = current || COLS >= 80;

		column = terminal_printf(row, column + (!current && tab != top->tab + 1),
					 current ? STYLE_SELECTED : STYLE_PLAIN,
					 current ? "[%zu%s%s]" : "%zu%s%s", tab, named ? " " : "",
					 named ? top_listings[tab]->title : "");
	}
}

static void draw_titles(const struct top *top, int row)
{
	const struct listing *listing = top_listings[top->tab];
	size_t sorted = top->orders[top->tab].column;
	int column = 0, width = listing_width(listing, sorted, COLS);
	const char *title = listing->columns[sorted].title;
	char line[FIT_BYTES];

	listing_format(listing, NULL, COLS, line);
	terminal_fill(row, STYLE_TITLES, line);
	for (size_t i = 0; i < sorted; i++)
		if (listing_width(listing, i, COLS))
			column += listing_width(listing, i, COLS) + 1;
	if (listing->columns[sorted].kind == COLUMN_NUMBER)
		column += width - (int)strlen(title);
	if (width)
		terminal_put(row, column, STYLE_SELECTED, title);
}

static void draw_rows(struct top *top, int row, int end_row)
{
	int height = top->rows.rows[0].note && end_row - row > 1 ? 2 : 1;
	char line[FIT_BYTES];

	top->page_rows = (size_t)MAX((end_row - row) / height, 1);
	top->first_shown = MIN(top->first_shown, minus(top->rows.count, top->page_rows));
	top->first_shown = clamp_u64(top->first_shown, minus(top->selected + 1, top->page_rows),
				     top->selected);
	for (size_t i = top->first_shown; i < top->rows.count && row + height <= end_row; i++) {
		const struct row *entry = &top->rows.rows[i];
		enum style style = entry->faded ? STYLE_FADED : STYLE_PLAIN;

		style = i == top->selected ? STYLE_SELECTED : entry->alert ? STYLE_ALERT : style;
		listing_format(top_listings[top->tab], entry, COLS, line);
		terminal_fill(row, style, line);
		if (height > 1)
			terminal_put(row + 1, strlen(LISTING_NOTE_INDENT), STYLE_FADED,
				     entry->note);
		row += height;
	}
}

/* Draws the details of the selected row beneath the table. */
static void draw_preview(const struct top *top, int row, int end_row)
{
	const struct snapshot *snapshot = top->snapshot;
	const struct row *entry = &top->rows.rows[top->selected];
	const struct listing *listing = top_listings[top->tab];

	if (top->tab == TAB_FINDINGS) {
		const struct snapshot_finding *finding = &snapshot->findings[entry->index];

		row = terminal_wrap(row, MIN(row + 3, end_row), STYLE_ALERT, finding->summary);
		row = terminal_wrap(row, MIN(row + 4, end_row - 2), STYLE_PLAIN, finding->evidence);
		terminal_wrap(row, end_row, STYLE_STRONG, finding->advice);
		return;
	}
	terminal_put_path(row++, 0, STYLE_PLAIN, entry->cells[listing->columns_count - 1].name);
	if (top->tab == TAB_PROCESSES && row < end_row)
		terminal_put_path(row, terminal_put(row, 0, STYLE_FADED, "cgroup "), STYLE_FADED,
				  snapshot_cgroup_label(snapshot, entry->also_matches));
	if (top->tab == TAB_ACTIONS) {
		row = terminal_wrap(row, end_row - 1, STYLE_PLAIN, entry->note);
		terminal_wrap(row, end_row, STYLE_STRONG, snapshot->actions[entry->index].result);
	}
}

static void draw_table(struct top *top, int row, int end_row)
{
	static const int preview_rows[TAB_COUNT] = {
		[TAB_PROCESSES] = 2, [TAB_FILES] = 1,	[TAB_CGROUPS] = 1,
		[TAB_WRITERS] = 1,   [TAB_ACTIONS] = 4, [TAB_FINDINGS] = 11,
	};
	/*
	 * Leave five rows: one for the column titles, three for the table, one for the separator.
	 */
	int preview = MIN(preview_rows[top->tab], end_row - row - 5);

	if (top->tab == TAB_SWAP && end_row - row > 5) {
		char totals[REPORT_LINE_BYTES];

		report_describe_swap(top->snapshot, totals);
		terminal_wrap(end_row - 3, end_row, STYLE_PLAIN, totals);
		end_row -= 3;
	}
	draw_titles(top, row++);
	if (!top->rows.count) {
		terminal_wrap(row + (end_row - row > 3), end_row, STYLE_PLAIN,
			      top_waiting_for(top, top->tab));
		return;
	}
	if (preview > 0) {
		draw_preview(top, end_row - preview, end_row);
		end_row -= preview + 1;
		for (int column = 0; column < COLS; column++)
			terminal_put(end_row, column, STYLE_FADED, fit_is_unicode() ? "─" : "-");
	}
	draw_rows(top, row, end_row);
}

static void draw_help(int row, int end_row)
{
	static const char *const entries[][2] = {
		{ "0-7 Tab", "choose a tab; Left and Right too" },
		{ "Up Down", "move; also j k, PgUp PgDn, Home End" },
		{ "Enter", "open a file, or list the files of a walk, cgroup or device" },
		{ "Esc", "go back, or clear the filter" },
		{ "s S r", "sort by the next or previous column; reverse the order" },
		{ "/", "filter by path, process, pid, cause, pattern, device or cgroup" },
		{ "p + -", "pause the view (Space too); a longer or shorter interval" },
		{ "f", "skip 10 s of a recording" },
		{ "", "" },
		{ "[|| 40%]",
		  "a disk's load against its limits; ~ marks one that is only assumed" },
		{ "WAIT AVG",
		  "the share of a process's time spent waiting for reads: now; overall" },
		{ "PID 40x", "so many short-lived processes of one program" },
		{ "T !", "the file is thrashing; it has another finding" },
		{ "ra AHEAD", "the device's read_ahead_kb, which a file copies when it is opened" },
		{ "STR", "streams that take turns on the descriptor" },
		{ "WIN/MAX", "its recent readahead windows, and their limit" },
		{ "MB/s", "fetched from the device in about the last second" },
		{ "WASTE", "of all that was fetched, the share evicted without being used" },
		{ "WAITS", "the share of windows at which the reader had to wait" },
		{ "FLIGHT", "being written now; FLUSHED is what write-behind started" },
		{ "COST", "an estimate of the time lost, which ranks the findings" },
		{ "lost", "events dropped; --device, --cgroup or --pid makes them fewer" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(entries) && row < end_row; i++, row++) {
		terminal_put(row, 1, STYLE_STRONG, entries[i][0]);
		terminal_put(row, 11, STYLE_PLAIN, entries[i][1]);
	}
}

static void draw_table_footer(const struct top *top, int row)
{
	const struct listing_order *order = &top->orders[top->tab];
	uint64_t omitted = top->tab == TAB_FILES ? top->snapshot->omitted_files : 0;
	char status[TOP_LINE_BYTES], keys[TOP_LINE_BYTES];
	int width = snprintf(status, sizeof(status), " by %s%s  %zu/%zu%s",
			     top_listings[top->tab]->columns[order->column].title,
			     order->inverted ? " reversed" : "",
			     MIN(top->selected + 1, top->rows.count), top->rows.count,
			     omitted ? "+" : "");

	if (top->filter[0])
		snprintf(keys, sizeof(keys), "q quit  ? help  Esc clear  Filter: %s", top->filter);
	terminal_fill(row, STYLE_BAR,
		      top->filter[0] ? keys :
		      order->walk_id ? "q quit  ? help  Enter open  Esc leave this walk" :
				       "q quit  ? help  Enter open  / filter  s sort  p pause");
	terminal_put(row, COLS - width, STYLE_BAR, status);
}

static void draw_footer(const struct top *top, int row)
{
	if (top->help) {
		terminal_fill(row, STYLE_BAR, "q quit  Any other key goes back");
	} else if (top->editing_filter) {
		int column = terminal_put(row, 0, STYLE_STRONG, "Filter: ");

		column = terminal_put_path(row, column, STYLE_PLAIN, top->filter);
		column = terminal_put(row, column, STYLE_BAR, " ");
		terminal_put(row, column, STYLE_FADED, "  Enter keeps it, Esc clears it");
	} else if (top->open_file_id) {
		terminal_fill(row, STYLE_BAR,
			      "q quit  ? help  Esc back  Up Down other files  p pause");
	} else {
		draw_table_footer(top, row);
	}
}

static void draw_frame(struct top *top)
{
	char line[TOP_LINE_BYTES];
	int row = 1;

	draw_title(top);
	if (top->notice[0])
		terminal_put(row++, 0, STYLE_STRONG, top->notice);
	else if (top->snapshot->policy_stale)
		terminal_put(row++, 0, STYLE_STRONG,
			     "The last policy reload was refused; 'pagepilot check' says why.");
	if (top->help) {
		draw_help(row, LINES - 1);
	} else if (top->open_file_id) {
		top_draw_file(top, row, LINES - 1);
	} else {
		if (top_daemon(top, line))
			terminal_put(row++, 0, top->snapshot->paused ? STYLE_ALERT : STYLE_PLAIN,
				     line);
		top_memory(top, line);
		terminal_put(row++, 0, STYLE_PLAIN, line);
		row = draw_headline(top, draw_devices(top, row));
		draw_tabs(top, row);
		draw_table(top, row + 1, LINES - 1);
	}
	draw_footer(top, LINES - 1);
}

void top_draw(struct top *top)
{
	terminal_begin_frame();
	if (LINES < MIN_ROWS || COLS < MIN_COLUMNS)
		terminal_wrap(0, LINES, STYLE_PLAIN, "Too small: top needs 40x10. q quits.");
	else
		draw_frame(top);
	refresh();
}
