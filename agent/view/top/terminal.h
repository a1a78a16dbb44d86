/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Opens and closes the curses screen, and draws text escaped so that it cannot control the
 * terminal.
 */
#pragma once

#include "util/base.h"

enum style {
	STYLE_PLAIN,
	STYLE_STRONG,
	STYLE_FADED,
	STYLE_ALERT,
	STYLE_BAR,
	STYLE_TITLES,
	STYLE_SELECTED,
	STYLE_STREAM, /* the first of STREAM_STYLES */
};

#define STREAM_STYLES 5

/*
 * Starts curses. Returns false, and changes nothing, unless input and output are a terminal that
 * can move its cursor.
 */
bool terminal_open(void);
void terminal_close(void);

/* Starts a frame at the terminal's present size, which LINES and COLS then hold. */
void terminal_begin_frame(void);

/* Each escapes its text and cuts it at the right edge. These return the next column. */
int terminal_put(int row, int column, enum style style, const char *text);
int terminal_printf(int row, int column, enum style style, const char *format, ...) PRINTF(4, 5);
int terminal_put_path(int row, int column, enum style style, const char *path);

/* A whole row in one style. */
void terminal_fill(int row, enum style style, const char *text);

/* Wraps text over the rows before end_row. Returns the next row. */
int terminal_wrap(int row, int end_row, enum style style, const char *text);
