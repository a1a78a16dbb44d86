/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/fit.h"

#include <langinfo.h>
#include <locale.h>
#include <string.h>
#include <sys/ioctl.h>
#include <wchar.h>

#include "util/text.h"

/* Below this width, text is left for the terminal to wrap. */
#define MIN_WRAP_COLUMNS 20

void fit_use_locale(void)
{
	setlocale(LC_CTYPE, "");
}

bool fit_is_unicode(void)
{
	return !strcmp(nl_langinfo(CODESET), "UTF-8");
}

/* Advances past one character of escaped text. Returns its width, or -1 if the locale lacks it. */
static int step(const char **text)
{
	mbstate_t state = { 0 };
	wchar_t code = 0;
	size_t length = mbrtowc(&code, *text, MB_LEN_MAX, &state);

	if (!length || length > MB_LEN_MAX) {
		++*text;
		return -1;
	}
	*text += length;
	return wcwidth(code);
}

/* Terminals disagree on the width of unassigned characters, so those become question marks. */
static int escape(char out[FIT_BYTES], const char *text)
{
	int columns = 0;

	/* Leaves space for the ellipsis that marks truncation. */
	text_escape(out, FIT_BYTES - 4, text, fit_is_unicode() ? TEXT_TERMINAL : TEXT_ASCII);
	for (const char *next = out; *next;) {
		char *start = out + (next - out);
		int width = step(&next);

		/* A leading combining character would attach to the text before the name. */
		if (width < 0 || (!width && !columns)) {
			width = (int)(next - start);
			memset(start, '?', (size_t)width);
		}
		columns += width;
	}
	return columns;
}

/* Returns the end of the longest prefix of @text that fits in @columns. */
static const char *advance(const char *text, int columns, int *used)
{
	*used = 0;
	while (*text) {
		const char *next = text;
		int width = step(&next);

		if (width > columns - *used)
			break;
		*used += width;
		text = next;
	}
	return text;
}

int fit_text(char out[FIT_BYTES], const char *text, int columns, enum fit_keep keep)
{
	const char *mark = fit_is_unicode() ? "…" : "~", *rest = out;
	size_t mark_bytes = strlen(mark);
	int used = escape(out, text);

	if (used <= columns)
		return used;
	if (columns < 1) {
		out[0] = '\0';
		return 0;
	}
	if (keep == KEEP_START) {
		memcpy(out + (advance(out, columns - 1, &used) - out), mark, mark_bytes + 1);
		return used + 1;
	}
	while (used >= columns)
		used -= step(&rest);
	memmove(out + mark_bytes, rest, strlen(rest) + 1);
	memcpy(out, mark, mark_bytes); /* NOLINT(bugprone-not-null-terminated-result): a prefix */
	return used + 1;
}

/*
 * Returns where to break the line: at @space, or before the 'quoted command' that contains it. A
 * command has to stay on one line so that it can be pasted.
 */
static const char *outside_quotes(const char *text, const char *space)
{
	const char *quote = memrchr(text, '\'', (size_t)(space - text));

	return quote && quote > text + 1 && quote[-1] == ' ' ? quote - 1 : space;
}

size_t fit_line(const char *text, int columns)
{
	int used;
	const char *end = advance(text, MAX(columns, 2), &used);

	for (const char *space = end; *end && space > text; space--)
		if (*space == ' ')
			return (size_t)(outside_quotes(text, space) - text);
	return (size_t)(end - text);
}

void fit_print(FILE *out, const char *label, const char *text, int columns)
{
	int indent = (int)strlen(label);
	char safe[FIT_BYTES];
	const char *line = safe;

	escape(safe, text);
	do {
		size_t length = fit_line(line, MAX(columns - indent, MIN_WRAP_COLUMNS));

		fprintf(out, "%*s%.*s\n", indent, line == safe ? label : "", (int)length, line);
		line += length + strspn(line + length, " ");
	} while (*line);
}

int fit_columns(FILE *out)
{
	struct winsize size;

	return ioctl(fileno(out), TIOCGWINSZ, &size) || !size.ws_col ? FIT_WHOLE : size.ws_col;
}
