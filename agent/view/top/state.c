/* SPDX-License-Identifier: GPL-2.0-only */
/* What new snapshots and keys do to the state of `top`. */
#include <curses.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/findings.h"
#include "util/text.h"
#include "view/top/top.h"

#define KEY_ESCAPE 27
#define KEY_DELETE 127
#define CONTROL(letter) ((letter)&0x1f)
/* The counters behind the rates are sampled once a second, so a shorter span would flicker. */
#define RATE_SPAN_NS (2 * NS_PER_S)

const struct listing *const top_listings[TAB_COUNT] = {
	&listing_processes, &listing_files,    &listing_cgroups, &listing_devices,
	&listing_writers,   &listing_swappers, &listing_actions, &listing_findings,
};

void top_init(struct top *top, enum top_origin origin, uint64_t interval_ns)
{
	*top = (struct top){ .origin = origin, .interval_ns = interval_ns, .page_rows = 1 };
	for (size_t tab = 0; tab < TAB_COUNT; tab++)
		top->orders[tab] = (struct listing_order){ .column = top_listings[tab]->sort_column,
							   .filter = top->filter };
}

void top_release(struct top *top)
{
	snapshot_free(top->snapshot);
	free(top->rows.rows);
}

/*
 * Rebuilds the rows, and keeps the same item selected if it has moved. If memory runs out, the
 * table is empty.
 */
static void arrange(struct top *top)
{
	listing_rows(top_listings[top->tab], top->snapshot, &top->orders[top->tab], &top->rows);
	top->selected = MIN(top->selected, minus(top->rows.count, 1));
	for (size_t i = 0; i < top->rows.count; i++)
		if (top->rows.rows[i].key == top->selected_key)
			top->selected = i;
}

static void update_rates(struct top_rates *rates, const struct snapshot *snapshot)
{
	uint64_t span_ns;

	/* The daemon has restarted. */
	if (snapshot->elapsed_ns < rates->since_ns)
		*rates = (struct top_rates){ 0 };
	span_ns = snapshot->elapsed_ns - rates->since_ns;
	if (span_ns < RATE_SPAN_NS && rates->cpu_ns)
		return;
	/*
	 * Skip the first sample, since the agent's CPU time at start-up was spent loading probes.
	 */
	if (span_ns >= RATE_SPAN_NS)
		cell_printf(&rates->cpu, 0, "%.1f%%",
			    100.0 * (double)minus(snapshot->agent_cpu_ns, rates->cpu_ns) /
				    (double)span_ns);
	cell_percent(
		&rates->swap_hits, minus(snapshot->swap.readahead_hits, rates->swap.readahead_hits),
		minus(snapshot->swap.machine_readahead_pages, rates->swap.machine_readahead_pages));
	rates->since_ns = snapshot->elapsed_ns;
	rates->cpu_ns = snapshot->agent_cpu_ns;
	rates->swap = snapshot->swap;
}

static void take_history(struct snapshot *frozen, struct snapshot *fresh)
{
	free(frozen->marks);
	frozen->marks = fresh->marks;
	frozen->marks_count = fresh->marks_count;
	frozen->detail_file_id = fresh->detail_file_id;
	fresh->marks = NULL;
}

void top_show(struct top *top, struct snapshot *snapshot)
{
	if (top->paused && top->snapshot) {
		if (snapshot->detail_file_id != top->snapshot->detail_file_id)
			take_history(top->snapshot, snapshot);
		snapshot_free(snapshot);
		return;
	}
	if (findings_add(snapshot))
		text_copy(top->notice, sizeof(top->notice), "out of memory");
	snapshot_free(top->snapshot);
	top->snapshot = snapshot;
	update_rates(&top->rates, snapshot);
	/* Recordings made by the first release hold no waiting times, and so list no process. */
	if (top->origin == ORIGIN_RECORDING && !top->key_pressed)
		top->tab = snapshot->files_count && !snapshot->processes_count ? TAB_FILES :
										 TAB_PROCESSES;
	arrange(top);
}

static void select_row(struct top *top, size_t index)
{
	if (!top->rows.count)
		return;
	top->selected = MIN(index, top->rows.count - 1);
	top->selected_key = top->rows.rows[top->selected].key;
}

static void start_over(struct top *top, enum top_tab tab)
{
	if (tab != top->tab)
		top->orders[top->tab].walk_id = 0;
	top->tab = tab;
	top->open_file_id = top->selected_key = 0;
	top->selected = top->first_shown = 0;
	arrange(top);
}

static void edit_filter(struct top *top, int key)
{
	size_t length = strlen(top->filter);

	if (key == KEY_BACKSPACE || key == KEY_DELETE || key == '\b') {
		while (length && (top->filter[--length] & 0xc0) == 0x80)
			;
	} else if (key == KEY_ESCAPE || key == CONTROL('U')) {
		length = 0;
	} else if (key >= ' ' && key <= UCHAR_MAX && length < sizeof(top->filter) - 1) {
		top->filter[length++] = (char)key;
	}
	top->filter[length] = '\0';
	top->editing_filter = key != KEY_ESCAPE && key != '\n' && key != KEY_ENTER;
	start_over(top, top->tab);
}

static void open_row(struct top *top)
{
	const struct row *row;

	if (!top->rows.count)
		return;
	select_row(top, top->selected);
	row = &top->rows.rows[top->selected];
	top->open_file_id = row->file_id;
	if (row->walk_id) {
		top->orders[TAB_FILES].walk_id = row->walk_id;
		top->walk_tab = top->tab;
		start_over(top, TAB_FILES);
	} else if (top->tab == TAB_CGROUPS || top->tab == TAB_DEVICES) {
		text_copy(top->filter, sizeof(top->filter),
			  row->also_matches ?: row->cells[0].name);
		start_over(top, TAB_FILES);
	}
}

/* Sorts by the next or previous column, skipping those that the screen is too narrow to show. */
static void sort_by_next(struct top *top, bool forward)
{
	const struct listing *listing = top_listings[top->tab];
	struct listing_order *order = &top->orders[top->tab];

	for (size_t tried = 0; tried < listing->columns_count; tried++) {
		order->column += forward ? 1 : listing->columns_count - 1;
		order->column %= listing->columns_count;
		if (listing_width(listing, order->column, COLS))
			break;
	}
	order->inverted = false;
	start_over(top, top->tab);
}

static void step_interval(struct top *top, bool longer)
{
	static const uint64_t steps_ms[] = { 100, 200, 500, 1000, 2000, 5000, 10000, 30000, 60000 };

	for (size_t i = 0; i < ARRAY_SIZE(steps_ms); i++) {
		uint64_t step_ns = steps_ms[longer ? i : ARRAY_SIZE(steps_ms) - 1 - i] * NS_PER_MS;

		if (longer ? step_ns > top->interval_ns : step_ns < top->interval_ns) {
			top->interval_ns = step_ns;
			return;
		}
	}
}

static bool move_selection(struct top *top, int key)
{
	if (key == KEY_UP || key == 'k')
		select_row(top, minus(top->selected, 1));
	else if (key == KEY_DOWN || key == 'j')
		select_row(top, top->selected + 1);
	else if (key == KEY_PPAGE)
		select_row(top, minus(top->selected, top->page_rows));
	else if (key == KEY_NPAGE)
		select_row(top, top->selected + top->page_rows);
	else if (key == KEY_HOME || key == 'g')
		top->selected = top->selected_key = 0;
	else if (key == KEY_END || key == 'G')
		select_row(top, SIZE_MAX);
	else
		return false;
	return true;
}

static void press_in_table(struct top *top, int key)
{
	if (key == '\t' || key == KEY_RIGHT) {
		start_over(top, (top->tab + 1) % TAB_COUNT);
	} else if (key == KEY_BTAB || key == KEY_LEFT) {
		start_over(top, (top->tab + TAB_COUNT - 1) % TAB_COUNT);
	} else if (key == '\n' || key == KEY_ENTER) {
		open_row(top);
	} else if (key == 's' || key == '>' || key == 'S' || key == '<') {
		sort_by_next(top, key == 's' || key == '>');
	} else if (key == 'r') {
		top->orders[top->tab].inverted ^= true;
		start_over(top, top->tab);
	} else if (key == '/') {
		top->editing_filter = true;
	} else if (key == KEY_ESCAPE && top->orders[top->tab].walk_id) {
		top->orders[top->tab].walk_id = 0;
		start_over(top, top->walk_tab);
	} else if (key == KEY_ESCAPE) {
		edit_filter(top, key);
	} else {
		move_selection(top, key);
	}
}

static void press_in_file(struct top *top, int key)
{
	if (key == KEY_ESCAPE || key == KEY_LEFT || key == KEY_BACKSPACE || key == KEY_DELETE ||
	    key == '\n' || key == KEY_ENTER)
		top->open_file_id = 0;
	else if (move_selection(top, key) && top->rows.count)
		top->open_file_id = top->rows.rows[top->selected].file_id;
}

enum top_request top_press(struct top *top, int key)
{
	uint64_t file_id = top->open_file_id;

	if (key == KEY_RESIZE)
		return TOP_DRAW;
	if (key == CONTROL('L'))
		return TOP_REPAINT;
	top->key_pressed = true;
	if (top->editing_filter) {
		edit_filter(top, key);
	} else if (key == 'q' || key == KEY_F(10)) {
		return TOP_QUIT;
	} else if (top->help || key == '?' || key == 'h' || key == KEY_F(1)) {
		top->help = !top->help;
	} else if (key == 'p' || key == ' ') {
		top->paused = !top->paused;
		return TOP_FETCH;
	} else if (key == '+' || key == '=' || key == '-') {
		step_interval(top, key != '-');
		return TOP_FETCH;
	} else if (key == 'f') {
		return top->origin == ORIGIN_RECORDING ? TOP_SKIP : TOP_DRAW;
	} else if (key >= '0' && key < '0' + TAB_COUNT) {
		start_over(top, (enum top_tab)(key - '0'));
	} else if (top->open_file_id) {
		press_in_file(top, key);
	} else {
		press_in_table(top, key);
	}
	return top->open_file_id && top->open_file_id != file_id ? TOP_FETCH : TOP_DRAW;
}
