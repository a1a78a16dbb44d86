/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Parses text into sections. inih cuts a section's name at 49 bytes, ends the name at the first "]"
 * even inside a glob, and joins an indented line to the one before. So this file gives inih trimmed
 * lines, and parses section headers itself.
 */
#include <errno.h>
#include <ini.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "policy/decode.h"
#include "policy/path_glob.h"
#include "policy/rules.h"
#include "util/text.h"

#define COMMENT_STARTS "#;"
#define BLANKS " \t\f\v"
/* This is longer than the longest line that inih accepts, so any value from a file fits. */
#define VALUE_BYTES 256

struct parser {
	struct policy *policy;
	struct section *section;
	const char *source;
	char *rest; /* of the text; NULL at its end */
	unsigned int line;
	int err;
	char *error;
};

PRINTF(3, 4) static void refuse(struct parser *parser, int err, const char *format, ...)
{
	const struct rule place = { .source = parser->source, .line = parser->line };
	char cause[POLICY_ERROR_BYTES / 2], origin[RULE_ORIGIN_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	snprintf(parser->error, POLICY_ERROR_BYTES, "%s: %s", rule_origin(origin, &place), cause);
	parser->err = err;
}

static char *trim(char *text)
{
	size_t length;

	text += strspn(text, BLANKS);
	for (length = strlen(text); length && strchr(BLANKS, text[length - 1]); length--)
		;
	text[length] = '\0';
	return text;
}

static char *unquote(char *text)
{
	size_t length = strlen(text);

	if (length < 2 || !strchr("\"'", *text) || text[length - 1] != *text)
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

static void enter_section(struct parser *parser, struct section_list *list, size_t limit,
			  const char *path, unsigned int depth)
{
	struct section *items;
	char *copy;

	parser->section = policy_find_section(list, path);
	if (parser->section)
		return;
	if (list->count == limit) {
		refuse(parser, -E2BIG, "more than %zu sections of this kind", limit);
		return;
	}
	/* The array's capacity doubles whenever the count reaches a power of two. */
	items = powerof2(list->count) ?
			reallocarray(list->items, MAX(2 * list->count, 1), sizeof(*items)) :
			list->items;
	if (items)
		list->items = items;
	copy = items ? strdup(path) : NULL;
	if (!copy) {
		refuse(parser, -ENOMEM, "out of memory");
		return;
	}
	parser->section = &items[list->count++];
	*parser->section = (struct section){
		.path = copy,
		.header = { .source = parser->source, .line = parser->line },
		.depth = depth,
	};
}

static void enter_cgroup(struct parser *parser, char *path)
{
	int depth = policy_normalize_cgroup(path);

	if (depth < 0)
		refuse(parser, -EINVAL,
		       "[cgroup] takes a path from the root, without . or .., such as /system.slice/db.service");
	else
		enter_section(parser, &parser->policy->cgroups, POLICY_CGROUPS_MAX, path,
			      (unsigned int)depth);
}

/* Returns 2 for a plain name, 1 for a glob, and 0 for a lone "*". */
static unsigned int specificity(const char *glob, size_t length)
{
	if (strspn(glob, "*") == length)
		return 0;
	return strcspn(glob, "*?[") < length ? 1 : 2;
}

static void enter_pod(struct parser *parser, const char *glob)
{
	const char *slash = strchr(glob, '/');

	if (!slash || slash == glob || !slash[1] || strchr(slash + 1, '/') || strpbrk(glob, BLANKS))
		refuse(parser, -EINVAL,
		       "[pod] takes NAMESPACE/NAME, such as shop/db-0, shop/* or */backup-*");
	else
		enter_section(parser, &parser->policy->pods, POLICY_PODS_MAX, glob,
			      specificity(glob, (size_t)(slash - glob)) +
				      specificity(slash + 1, strlen(slash + 1)));
}

static void enter_file(struct parser *parser, const char *text)
{
	char glob[PATH_GLOB_BYTES];
	int err = path_glob_normalize(text, glob);
	size_t length;

	if (err == -ENAMETOOLONG)
		refuse(parser, -EINVAL, "[file] takes at most %d bytes and %d names",
		       PATH_GLOB_BYTES - 1, PATH_GLOB_NAMES_MAX);
	else if (err)
		refuse(parser, -EINVAL,
		       "[file] takes a path from the root without . or .., such as /srv/db/*, or one name, such as *.log");
	else
		enter_section(parser, &parser->policy->file_sections, POLICY_FILE_SECTIONS_MAX,
			      glob, 0);
	if (parser->err || parser->section->prefix)
		return;
	length = path_glob_literal_length(glob);
	parser->section->prefix = length ? strndup(glob, length) : strdup("/");
	if (!parser->section->prefix)
		refuse(parser, -ENOMEM, "out of memory");
}

static void enter_device(struct parser *parser, char *path)
{
	for (size_t length = strlen(path); length > 1 && path[length - 1] == '/'; length--)
		path[length - 1] = '\0';
	if (*path != '/')
		refuse(parser, -EINVAL,
		       "[device] takes an absolute path, such as /dev/sda or /srv");
	else if (strpbrk(path, "*?"))
		refuse(parser, -EINVAL, "[device] takes no globs: give each device a section");
	else
		enter_section(parser, &parser->policy->devices, POLICY_DEVICES_MAX, path, 0);
}

/* Returns the first "]" that is followed by nothing but blanks or a comment, or NULL. */
static char *find_header_end(char *line)
{
	char *end = strchr(line, ']');

	while (end && !strchr(COMMENT_STARTS, end[1 + strspn(end + 1, BLANKS)]))
		end = strchr(end + 1, ']');
	return end;
}

static void take_header(struct parser *parser, char *line)
{
	char *end = find_header_end(line), *path, *kind;

	if (!end) {
		refuse(parser, -EINVAL, "a section's header must end with ']', alone on its line");
		return;
	}
	*end = '\0';
	path = trim(line + 1);
	kind = strsep(&path, BLANKS);
	path = path ? unquote(trim(path)) : end;
	if (strlen(path) >= PATH_MAX)
		refuse(parser, -EINVAL, "the path is longer than %d bytes", PATH_MAX - 1);
	else if (!strcasecmp(kind, "cgroup"))
		enter_cgroup(parser, path);
	else if (!strcasecmp(kind, "pod"))
		enter_pod(parser, path);
	else if (!strcasecmp(kind, "file"))
		enter_file(parser, path);
	else if (!strcasecmp(kind, "device"))
		enter_device(parser, path);
	else if (strcasecmp(kind, "default") != 0)
		refuse(parser, -EINVAL,
		       "unknown section '%.64s'; there are [default], [cgroup PATH], [pod NAMESPACE/NAME], [file GLOB] and [device PATH]",
		       kind);
	else if (*path)
		refuse(parser, -EINVAL, "[default] takes no path");
	else
		parser->section = &parser->policy->defaults;
}

/*
 * Gives inih its next line, in place of fgets(). Headers and comments are passed as empty lines, so
 * that inih's line numbers stay right.
 */
static char *next_line(char *out, int size, void *context)
{
	struct parser *parser = context;
	char *line;

	if (parser->err || !parser->rest)
		return NULL;
	parser->line++;
	line = trim(strsep(&parser->rest, "\n"));
	if (*line == '[') {
		take_header(parser, line);
		*line = '\0';
	}
	line[strcspn(line, COMMENT_STARTS)] = '\0';
	if (snprintf(out, (size_t)size, "%s\n", trim(line)) >= size - 1)
		refuse(parser, -EINVAL, "the line is too long to be KEY = VALUE");
	else if (*line && !strpbrk(line, "=:"))
		refuse(parser, -EINVAL, "expected KEY = VALUE or a [section], not '%.64s'", line);
	return parser->err ? NULL : out;
}

static int take_pair(void *context, const char *section UNUSED, const char *name, const char *text)
{
	char cause[KEY_ERROR_BYTES], copy[VALUE_BYTES];
	struct parser *parser = context;
	enum policy_key key;
	uint64_t value;

	text_copy(copy, sizeof(copy), text ? text : "");
	if (key_parse(name, unquote(trim(copy)), &key, &value, cause))
		refuse(parser, -EINVAL, "%s", cause);
	else if (!parser->section)
		refuse(parser, -EINVAL, "%s is outside any section: put [default] above it", name);
	else if (parser->section->prefix && key_scope_beyond_file(key))
		refuse(parser, -EINVAL,
		       "%s applies to %s, not to a file: move it to another kind of section",
		       key_name(key), key_scope_beyond_file(key));
	else
		parser->section->rules[key] = (struct rule){ value, parser->source, parser->line,
							     ++parser->policy->rules_read };
	return !parser->err;
}

static void parse_text(struct parser *parser, char *text)
{
	int bad_line;

	parser->rest = text;
	parser->line = 0;
	bad_line = ini_parse_stream(next_line, parser, take_pair, parser);
	if (bad_line && !parser->err) {
		parser->line = (unsigned int)MAX(bad_line, 0);
		refuse(parser, -EINVAL, "expected KEY = VALUE");
	}
}

int policy_parse(struct policy *policy, const char *file, const char *bytes, size_t size,
		 char error[POLICY_ERROR_BYTES])
{
	struct parser parser = { .policy = policy, .source = file, .error = error };
	char *text = NULL, *name = NULL;
	int err = decode_text(bytes, MIN(size, POLICY_FILE_BYTES_MAX), &text, &parser.line);

	if (size > POLICY_FILE_BYTES_MAX)
		refuse(&parser, -EFBIG, "the file is too large: the limit is %s",
		       text_bytes(POLICY_FILE_BYTES_MAX));
	else if (err == -EILSEQ || err == -ENOTSUP)
		refuse(&parser, err, "this cannot be read as text: save the file as UTF-8");
	else if (policy->files_count == POLICY_FILES_MAX)
		refuse(&parser, -E2BIG, "more than %d policy files", POLICY_FILES_MAX);
	else if (err || !(name = strdup(file)))
		refuse(&parser, -ENOMEM, "out of memory");
	if (name) {
		unsigned int rules_before = policy->rules_read;

		parser.source = policy->files[policy->files_count++] = name;
		parse_text(&parser, text);
		policy->file_sets_nothing[policy->files_count - 1] =
			policy->rules_read == rules_before;
	}
	free(text);
	return parser.err;
}

int policy_parse_setting(struct policy *policy, const char *setting, char error[POLICY_ERROR_BYTES])
{
	struct parser parser = {
		.policy = policy, .section = &policy->defaults, .source = "--set", .error = error
	};
	char copy[VALUE_BYTES], *value = copy;
	const char *name;

	text_copy(copy, sizeof(copy), setting);
	name = trim(strsep(&value, "="));
	if (value && strlen(setting) < sizeof(copy))
		take_pair(&parser, NULL, name, value);
	else
		refuse(&parser, -EINVAL, "expected KEY=VALUE, not '%.64s'", setting);
	return parser.err;
}
