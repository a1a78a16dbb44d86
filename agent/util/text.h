/* SPDX-License-Identifier: GPL-2.0-only */
/* Turning names and quantities into text that is safe to show. */
#pragma once

#include "util/base.h"

enum text_mode {
	TEXT_TERMINAL, /* valid UTF-8 without control or direction-changing characters */
	TEXT_ASCII, /* printable ASCII only */
	TEXT_UTF8, /* valid UTF-8, controls kept: for encoders that escape those themselves */
};

/*
 * Copies @name, writing each byte that @mode forbids as \xNN. If @out is too small, the text is cut
 * between characters. Returns @out.
 */
char *text_escape(char *out, size_t out_size, const char *name, enum text_mode mode);

/*
 * Copies a JSON text, writing as \uNNNN the characters that JSON allows raw but TEXT_TERMINAL does
 * not. A parser reads the same values from the copy. Returns the copy, which the caller frees, or
 * NULL if out of memory.
 */
char *text_escape_json(const char *json);

/*
 * Returns how many bytes must be inserted, deleted or replaced to turn @from into @to, ignoring
 * letter case. Returns @limit + 1 if that is more than @limit, or @to is PATH_MAX bytes or longer.
 */
size_t text_edit_distance(const char *from, const char *to, size_t limit);

/* Copies at most size - 1 bytes and terminates @out. A longer @source need not be terminated. */
void text_copy(char *out, size_t size, const char *source);

/*
 * Formats a size as "512 B", "128 KiB" or "1.5 MiB". The result of text_bytes() lives until the end
 * of the enclosing block.
 */
#define TEXT_BYTES_SIZE 16
#define text_bytes(bytes) text_format_bytes((char[TEXT_BYTES_SIZE]){ 0 }, (bytes))
char *text_format_bytes(char out[TEXT_BYTES_SIZE], uint64_t bytes);

/* Formats a length of time as "0.42 s", "35 s", "12 min" or "3.5 h", with the same lifetime. */
#define text_span(span_ns) text_format_span((char[TEXT_BYTES_SIZE]){ 0 }, (span_ns))
char *text_format_span(char out[TEXT_BYTES_SIZE], uint64_t span_ns);

/* Parses a whole decimal number, followed by nothing but white space. Returns 0 or -errno. */
int text_to_u64(const char *text, uint64_t *value);

/* Decodes, in place, the octal escapes (\ooo) in a path from mountinfo or /proc/swaps. */
void text_unescape_octal(char *text);
