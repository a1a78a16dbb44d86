/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/listing.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "view/fit.h"

struct cell *cell_name(struct cell *cell, const char *name)
{
	cell->name = name;
	return cell + 1;
}

struct cell *cell_directory(struct cell *cell, const char *name)
{
	cell->directory = strcmp(name, "/") != 0;
	return cell_name(cell, name);
}

struct cell *cell_printf(struct cell *cell, uint64_t number, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(cell->text, sizeof(cell->text), format, args);
	va_end(args);
	cell->number = number;
	return cell + 1;
}

struct cell *cell_count(struct cell *cell, uint64_t count)
{
	return cell_printf(cell, count, "%" PRIu64, count);
}

/* Formats @bytes in at most five columns: "0", "128K", "1.5M", "1023G". */
struct cell *cell_bytes(struct cell *cell, uint64_t bytes)
{
	static const char *const units[] = { "", "K", "M", "G", "T", "P", "E" };
	double value = (double)bytes;
	size_t unit = 0;

	for (; value >= 1024; unit++)
		value /= 1024;
	return cell_printf(cell, bytes, "%.*f%s", value < 9.95 && value != (double)(int)value,
			   value, units[unit]);
}

struct cell *cell_rate(struct cell *cell, uint64_t bytes_per_s)
{
	double rate = (double)bytes_per_s / 1e6;

	return cell_printf(cell, bytes_per_s, "%.*f", bytes_per_s && rate < 99.95, rate);
}

struct cell *cell_percent(struct cell *cell, uint64_t part, uint64_t whole)
{
	double percent;

	if (!whole)
		return cell_printf(cell, 0, "-");
	percent = 100.0 * (double)MIN(part, whole) / (double)whole;
	return cell_printf(cell, (uint64_t)(percent * 100), "%.0f%%", percent);
}

struct cell *cell_time(struct cell *cell, uint64_t time_ns)
{
	uint64_t seconds = time_ns / NS_PER_S, minutes = seconds / 60, hours = minutes / 60;

	if (!minutes)
		return cell_printf(cell, time_ns, "%.1fs", (double)time_ns / (double)NS_PER_S);
	if (!hours)
		return cell_printf(cell, time_ns, "%" PRIu64 "m%02" PRIu64 "s", minutes,
				   seconds % 60);
	if (hours < 100)
		return cell_printf(cell, time_ns, "%" PRIu64 "h%02" PRIu64 "m", hours,
				   minutes % 60);
	return cell_printf(cell, time_ns, "%" PRIu64 "d", hours / 24);
}

static const char *cell_text(const struct cell *cell)
{
	return cell->name ? cell->name : cell->text;
}

struct row *listing_append(struct rows *rows)
{
	struct row *row = snapshot_grow(&rows->rows, &rows->count, sizeof(*row));

	if (row)
		row->index = rows->count - 1;
	return row;
}

static int collect_list(const struct listing *listing, const struct snapshot *snapshot,
			struct rows *rows)
{
	size_t count = *(const size_t *)((const char *)snapshot + listing->count_offset);

	for (size_t i = 0; i < count; i++) {
		struct row *row = listing_append(rows);

		if (!row)
			return -ENOMEM;
		listing->fill(snapshot, i, row);
	}
	return 0;
}

static bool matches(const struct listing *listing, const struct row *row, const char *filter)
{
	if ((row->also_matches && strcasestr(row->also_matches, filter)) ||
	    (row->note && strcasestr(row->note, filter)))
		return true;
	for (size_t i = 0; i < listing->columns_count; i++) {
		const struct column *column = &listing->columns[i];

		if ((column->kind != COLUMN_NUMBER || !strcmp(column->title, "PID")) &&
		    strcasestr(cell_text(&row->cells[i]), filter))
			return true;
	}
	return false;
}

struct sorting {
	struct listing_order order;
	bool numeric;
};

static int compare_rows(const void *left, const void *right, void *context)
{
	const struct sorting *sorting = context;
	const struct row *first = left, *second = right;
	const struct cell *a = &first->cells[sorting->order.column];
	const struct cell *b = &second->cells[sorting->order.column];
	int result = sorting->numeric ? (a->number < b->number) - (a->number > b->number) :
					strcmp(cell_text(a), cell_text(b));

	if (first->ended != second->ended)
		return first->ended - second->ended;
	if (result)
		return sorting->order.inverted ? -result : result;
	return (first->index > second->index) - (first->index < second->index);
}

int listing_rows(const struct listing *listing, const struct snapshot *snapshot,
		 const struct listing_order *order, struct rows *rows)
{
	struct sorting sorting = { .order = { .column = listing->sort_column } };
	size_t kept = 0;
	int err;

	free(rows->rows);
	*rows = (struct rows){ 0 };
	if (order)
		sorting.order = *order;
	err = listing->collect ? listing->collect(snapshot, &sorting.order, rows) :
				 collect_list(listing, snapshot, rows);
	for (size_t i = 0; i < rows->count && !err; i++)
		if (rows->rows[i].key && (!sorting.order.filter ||
					  matches(listing, &rows->rows[i], sorting.order.filter)))
			rows->rows[kept++] = rows->rows[i];
	rows->count = kept;
	sorting.numeric = listing->columns[sorting.order.column].kind == COLUMN_NUMBER;
	if (kept) {
		qsort_r(rows->rows, kept, sizeof(*rows->rows), compare_rows, &sorting);
	} else {
		free(rows->rows);
		rows->rows = NULL;
	}
	return err;
}

int listing_width(const struct listing *listing, size_t column, int screen_columns)
{
	int left = screen_columns;

	for (size_t i = 0; i < column; i++)
		if (screen_columns >= listing->columns[i].from_width)
			left -= listing->columns[i].width + 1;
	if (screen_columns < listing->columns[column].from_width || left <= 0)
		return 0;
	if (!listing->columns[column].width)
		return left;
	return listing->columns[column].width <= left ? listing->columns[column].width : 0;
}

void listing_format(const struct listing *listing, const struct row *row, int screen_columns,
		    char *out)
{
	size_t used = 0;

	out[0] = '\0';
	for (size_t i = 0; i < listing->columns_count && used < FIT_BYTES; i++) {
		const struct column *column = &listing->columns[i];
		int width = listing_width(listing, i, screen_columns), padding;
		bool right = column->kind == COLUMN_NUMBER;
		bool slash = row && row->cells[i].directory;
		char text[FIT_BYTES];

		if (!width)
			continue;
		padding = width - slash -
			  fit_text(text, row ? cell_text(&row->cells[i]) : column->title,
				   width - slash,
				   row && column->kind == COLUMN_PATH ? KEEP_END : KEEP_START);
		used += (size_t)snprintf(out + used, FIT_BYTES - used, "%s%*s%s%s%*s",
					 used ? " " : "", right ? padding : 0, "", text,
					 slash ? "/" : "", right || !column->width ? 0 : padding,
					 "");
	}
}

int listing_print(FILE *out, const struct listing *listing, const struct snapshot *snapshot,
		  size_t max_rows)
{
	int columns = fit_columns(out);
	struct rows rows = { 0 };
	char line[FIT_BYTES];

	if (listing_rows(listing, snapshot, NULL, &rows))
		return -ENOMEM;
	if (rows.count) {
		listing_format(listing, NULL, columns, line);
		fprintf(out, "\n%s\n%s\n", listing->title, line);
	}
	for (size_t i = 0; i < MIN(rows.count, max_rows); i++) {
		listing_format(listing, &rows.rows[i], columns, line);
		fprintf(out, "%s\n", line);
		if (rows.rows[i].note)
			fit_print(out, LISTING_NOTE_INDENT, rows.rows[i].note, columns);
	}
	if (rows.count > max_rows)
		fprintf(out, "... and %zu more\n", rows.count - max_rows);
	free(rows.rows);
	return 0;
}
