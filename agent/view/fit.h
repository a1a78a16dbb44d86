/* SPDX-License-Identifier: GPL-2.0-only */
/* Fits untrusted text into the columns of a terminal, in the user's locale. */
#pragma once

#include <stdio.h>

#include "events.h"
#include "util/base.h"

/* Large enough for a path in which every byte needs escaping. */
#define FIT_BYTES (4 * EVENT_PATH_BYTES + 8)
#define FIT_WHOLE INT_MAX

enum fit_keep {
	KEEP_START,
	KEEP_END,
};

/* Takes the character set from the environment. Output is ASCII unless that is UTF-8. */
void fit_use_locale(void);
bool fit_is_unicode(void);

/* Escapes @text and truncates it to @columns, marking the cut. Returns the result's width. */
int fit_text(char out[FIT_BYTES], const char *text, int columns, enum fit_keep keep);

/* Returns the length in bytes of the first line of escaped @text, when wrapped between words. */
size_t fit_line(const char *text, int columns);

/* Prints label and then text, escaped and wrapped, with later lines indented like the first. */
void fit_print(FILE *out, const char *label, const char *text, int columns);

/* The width of a terminal, or FIT_WHOLE for a file or pipe. */
int fit_columns(FILE *out);
