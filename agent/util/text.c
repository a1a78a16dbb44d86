/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Decodes the UTF-8 character at @bytes into *code. Returns its length, or 0 if it is malformed. */
static size_t decode_utf8(const unsigned char *bytes, uint32_t *code)
{
	static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;

	*code = bytes[0];
	if (bytes[0] < 0x80)
		return 1;
	if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
		return 0;
	*code &= 0x7fU >> length;
	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (bytes[i] & 0x3f);
	}
	if (*code < smallest[length] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return length;
}

static bool allowed(uint32_t code, enum text_mode mode)
{
	bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);
	/* Unicode's line separators, and its bidirectional marks, overrides and isolates. */
	bool reorders = code == 0x061c || code == 0x200e || code == 0x200f ||
			(code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);

	if (mode == TEXT_UTF8)
		return true;
	return !control && !reorders && (mode == TEXT_TERMINAL || code < 0x80);
}

char *text_escape(char *out, size_t out_size, const char *name, enum text_mode mode)
{
	const unsigned char *next = (const unsigned char *)name;
	size_t used = 0;

	while (*next) {
		uint32_t code;
		size_t length = decode_utf8(next, &code);
		bool plain = length && allowed(code, mode);

		if (used + (plain ? length : 4) >= out_size)
			break;
		if (plain) {
			memcpy(out + used, next, length);
			used += length;
			next += length;
		} else {
			used += (size_t)snprintf(out + used, 5, "\\x%02x", *next++);
		}
	}
	out[used] = '\0';
	return out;
}

char *text_escape_json(const char *json)
{
	const char *copied_to = json, *next = json;
	char *copy = NULL;
	size_t size;
	FILE *out = open_memstream(&copy, &size);
	bool failed;

	if (!out)
		return NULL;
	while (*next) {
		uint32_t code;
		size_t length = decode_utf8((const unsigned char *)next, &code);

		/*
		 * The encoder has already escaped the C0 controls in strings. Any that remain are
		 * white space between tokens, and are kept.
		 */
		if (length && code >= ' ' && !allowed(code, TEXT_TERMINAL)) {
			fwrite(copied_to, 1, (size_t)(next - copied_to), out);
			fprintf(out, "\\u%04x", code);
			copied_to = next + length;
		}
		next += MAX(length, 1);
	}
	fputs(copied_to, out);
	failed = ferror(out);
	if (!fclose(out) && !failed)
		return copy;
	free(copy);
	return NULL;
}

/* Levenshtein's algorithm, keeping one row of its table. */
size_t text_edit_distance(const char *from, const char *to, size_t limit)
{
	size_t length = strlen(to), row[PATH_MAX], row_least = 0;

	if (length >= ARRAY_SIZE(row))
		return limit + 1;
	for (size_t j = 0; j <= length; j++)
		row[j] = j;
	for (; *from && row_least <= limit; from++) {
		size_t diagonal = row[0]++;

		row_least = row[0];
		for (size_t j = 1; j <= length; j++) {
			size_t replaced = diagonal + (tolower((unsigned char)*from) !=
						      tolower((unsigned char)to[j - 1]));

			diagonal = row[j];
			row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
			row_least = MIN(row_least, row[j]);
		}
	}
	return MIN(row[length], limit + 1);
}

void text_copy(char *out, size_t size, const char *source)
{
	size_t length = strnlen(source, size - 1);

	memcpy(out, source, length);
	out[length] = '\0';
}

char *text_format_bytes(char out[TEXT_BYTES_SIZE], uint64_t bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	double value = (double)bytes;
	size_t unit = 0;

	for (; value >= 1024; unit++)
		value /= 1024;
	snprintf(out, TEXT_BYTES_SIZE, "%.*f %s", value < 100 && value != (double)(int)value, value,
		 units[unit]);
	return out;
}

char *text_format_span(char out[TEXT_BYTES_SIZE], uint64_t span_ns)
{
	double seconds = (double)span_ns / NS_PER_S;

	if (seconds < 120)
		snprintf(out, TEXT_BYTES_SIZE, "%.*f s", span_ns && seconds < 10 ? 2 : 0, seconds);
	else if (seconds < 7200)
		snprintf(out, TEXT_BYTES_SIZE, "%.0f min", seconds / 60);
	else
		snprintf(out, TEXT_BYTES_SIZE, "%.1f h", seconds / 3600);
	return out;
}

int text_to_u64(const char *text, uint64_t *value)
{
	unsigned long long parsed;
	char *end;

	if (!isdigit((unsigned char)*text))
		return -EINVAL;
	errno = 0;
	parsed = strtoull(text, &end, 10);
	if (errno)
		return -ERANGE;
	if (end[strspn(end, " \t\n")])
		return -EINVAL;
	*value = parsed;
	return 0;
}

void text_unescape_octal(char *text)
{
	char *out = text;

	while (*text) {
		if (*text == '\\' && strspn(text + 1, "01234567") >= 3) {
			*out++ = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 |
					(text[3] - '0'));
			text += 4;
		} else {
			*out++ = *text++;
		}
	}
	*out = '\0';
}
