/* SPDX-License-Identifier: GPL-2.0-only */
/* One of a snapshot's lists as a table that can be sorted, filtered and fitted to a width. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

#define LISTING_MAX_COLUMNS 13
#define LISTING_NOTE_INDENT "       "

enum column_kind {
	COLUMN_NUMBER, /* right-aligned, and sorted largest first */
	COLUMN_TEXT,
	COLUMN_PATH, /* text that is cut at its start if it is too long */
};

struct column {
	const char *title;
	enum column_kind kind;
	int width; /* 0 for the last column, which takes what is left */
	int from_width; /* shown only on a screen at least this wide */
};

struct cell {
	const char *name; /* unescaped; if set, it is shown instead of text */
	char text[40];
	uint64_t number; /* what a COLUMN_NUMBER sorts by */
};

struct row {
	uint64_t key; /* identifies the row across snapshots; 0 omits the row */
	size_t index; /* in the snapshot's list */
	const char *note; /* printed on its own line beneath the row; or NULL */
	bool alert;
	bool faded;
	const char *also_matches; /* a name that a filter finds, though no column shows it */
	struct cell cells[LISTING_MAX_COLUMNS];
};

struct listing {
	const char *title;
	const struct column *columns;
	size_t columns_count;
	size_t sort_column; /* the default */
	size_t count_offset; /* the offset of the list's count in struct snapshot */
	void (*fill)(const struct snapshot *snapshot, size_t index, struct row *row);
};

#define LISTING(its_title, list, its_columns, its_fill, sorted_by)                          \
	{                                                                                   \
		.title = (its_title), .columns = (its_columns),                             \
		.columns_count = ARRAY_SIZE(its_columns), .sort_column = (sorted_by),       \
		.count_offset = offsetof(struct snapshot, list##_count), .fill = (its_fill) \
	}

struct listing_order {
	size_t column;
	bool inverted;
	const char
		*filter; /* a substring of any name or word in the row, in either case; or NULL */
};

/* The rows point into the snapshot. */
struct rows {
	struct row *rows;
	size_t count;
};

extern const struct listing listing_files, listing_file_totals, listing_prefetch, listing_cgroups,
	listing_devices, listing_writers, listing_swappers, listing_actions, listing_findings,
	listing_waiting;

size_t listing_count(const struct listing *listing, const struct snapshot *snapshot);

/*
 * Replaces the contents of @rows, which must be zeroed before the first call. A NULL @order selects
 * the listing's default order. Returns 0 or -ENOMEM.
 */
int listing_rows(const struct listing *listing, const struct snapshot *snapshot,
		 const struct listing_order *order, struct rows *rows);

/* The width of a column on a screen this wide; 0 if it is left out there. */
int listing_width(const struct listing *listing, size_t column, int screen_columns);

/* Writes @row, escaped and padded, to out[FIT_BYTES]. If @row is NULL, writes the column titles. */
void listing_format(const struct listing *listing, const struct row *row, int screen_columns,
		    char *out);

/* Prints a heading and the first rows, or nothing if there is none. Returns 0 or -ENOMEM. */
int listing_print(FILE *out, const struct listing *listing, const struct snapshot *snapshot,
		  size_t max_rows);

/* Each fills a cell and returns the next one. */
struct cell *cell_name(struct cell *cell, const char *name);
struct cell *cell_printf(struct cell *cell, uint64_t number, const char *format, ...) PRINTF(3, 4);
struct cell *cell_count(struct cell *cell, uint64_t count);
struct cell *cell_bytes(struct cell *cell, uint64_t bytes);
struct cell *cell_rate(struct cell *cell, uint64_t bytes_per_s);
struct cell *cell_percent(struct cell *cell, uint64_t part, uint64_t whole);
struct cell *cell_time(struct cell *cell, uint64_t time_ns);
