/* SPDX-License-Identifier: GPL-2.0-only */
/* One of a snapshot's lists as a table that can be sorted, filtered and fitted to a width. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

#define LISTING_MAX_COLUMNS 14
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
	bool directory; /* the name is shown with a slash at its end */
	char text[40];
	uint64_t number; /* what a COLUMN_NUMBER sorts by */
};

struct row {
	uint64_t key; /* identifies the row across snapshots; 0 omits the row */
	size_t index; /* in the snapshot's list */
	const char *note; /* printed on its own line beneath the row; or NULL */
	bool alert;
	bool faded;
	bool ended; /* sorted below the others, whatever the column */
	uint64_t file_id; /* the file that the row leads to; or 0 */
	uint64_t walk_id; /* the walk that it leads to; or 0 */
	const char *also_matches; /* a name that a filter finds, though no column shows it */
	struct cell cells[LISTING_MAX_COLUMNS];
};

struct listing_order {
	size_t column;
	bool inverted;
	/* a substring of any name or word in the row, in either case; or NULL */
	const char *filter;
	uint64_t walk_id; /* if set, a table of files has only this walk's */
};

struct rows;

/* A listing has either fill and count_offset, or collect. */
struct listing {
	const char *title;
	const struct column *columns;
	size_t columns_count;
	size_t sort_column; /* the default */
	size_t count_offset; /* the offset of the list's count in struct snapshot */
	void (*fill)(const struct snapshot *snapshot, size_t index, struct row *row);
	/* Adds rows that are not one for each element of a list. Returns 0 or -ENOMEM. */
	int (*collect)(const struct snapshot *snapshot, const struct listing_order *order,
		       struct rows *rows);
};

#define LISTING(its_title, list, its_columns, its_fill, sorted_by)                          \
	{                                                                                   \
		.title = (its_title), .columns = (its_columns),                             \
		.columns_count = ARRAY_SIZE(its_columns), .sort_column = (sorted_by),       \
		.count_offset = offsetof(struct snapshot, list##_count), .fill = (its_fill) \
	}

#define COLLECTED_LISTING(its_title, its_columns, its_collect, sorted_by)             \
	{                                                                             \
		.title = (its_title), .columns = (its_columns),                       \
		.columns_count = ARRAY_SIZE(its_columns), .sort_column = (sorted_by), \
		.collect = (its_collect)                                              \
	}

/* The rows point into the snapshot. */
struct rows {
	struct row *rows;
	size_t count;
};

extern const struct listing listing_files, listing_file_totals, listing_prefetch, listing_cgroups,
	listing_devices, listing_writers, listing_swappers, listing_actions, listing_findings,
	listing_processes, listing_process_totals;

/* For a listing's collect function: appends a zeroed row and returns it, or NULL without memory. */
struct row *listing_append(struct rows *rows);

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
/* As cell_name(), for the name of a directory. */
struct cell *cell_directory(struct cell *cell, const char *name);
struct cell *cell_printf(struct cell *cell, uint64_t number, const char *format, ...) PRINTF(3, 4);
struct cell *cell_count(struct cell *cell, uint64_t count);
struct cell *cell_bytes(struct cell *cell, uint64_t bytes);
struct cell *cell_rate(struct cell *cell, uint64_t bytes_per_s);
struct cell *cell_percent(struct cell *cell, uint64_t part, uint64_t whole);
struct cell *cell_time(struct cell *cell, uint64_t time_ns);
