/* SPDX-License-Identifier: GPL-2.0-only */
#include "policy/path_glob.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "util/text.h"

#define WILDCARDS "*?["
#define ANY_DEPTH "**"

/* A glob's components. */
struct glob_names {
	char text[PATH_GLOB_BYTES];
	const char *names[PATH_GLOB_NAMES_MAX];
	size_t count;
};

/* Returns false if @glob is too long or has too many components. */
static bool split(const char *glob, struct glob_names *split)
{
	char *rest = split->text, *name;

	split->count = 0;
	text_copy(split->text, sizeof(split->text), glob);
	while ((name = strsep(&rest, "/"))) {
		if (*name && split->count == PATH_GLOB_NAMES_MAX)
			return false;
		if (*name)
			split->names[split->count++] = name;
	}
	return strlen(glob) < sizeof(split->text);
}

static bool is_name(const struct glob_names *glob, size_t index, const char *name)
{
	return index < glob->count && !strcmp(glob->names[index], name);
}

int path_glob_normalize(const char *text, char glob[PATH_GLOB_BYTES])
{
	struct glob_names given;
	size_t used = 0;

	if (!split(text, &given))
		return -ENAMETOOLONG;
	if (*text != '/' && !is_name(&given, 0, ANY_DEPTH)) {
		if (given.count != 1)
			return -EINVAL;
		given.names[given.count++] = given.names[0];
		given.names[0] = ANY_DEPTH;
	}
	/*
	 * A final "*" already covers every depth, so any "**" just before it is dropped, and a
	 * final "**" becomes "*".
	 */
	if (is_name(&given, given.count - 1, ANY_DEPTH) || is_name(&given, given.count - 1, "*")) {
		while (is_name(&given, given.count - 2, ANY_DEPTH))
			given.count--;
		given.names[given.count - 1] = "*";
	}
	*glob = '\0';
	for (size_t i = 0; i < given.count; i++) {
		if (is_name(&given, i, ".") || is_name(&given, i, ".."))
			return -EINVAL;
		used += (size_t)snprintf(glob + used, PATH_GLOB_BYTES - used, "/%s",
					 given.names[i]);
		if (used >= PATH_GLOB_BYTES)
			return -ENAMETOOLONG;
	}
	return 0;
}

size_t path_glob_literal_length(const char *glob)
{
	size_t length = strcspn(glob, WILDCARDS);

	while (length && glob[length] && glob[length] != '/')
		length--;
	return length;
}

int path_glob_rebase(const char *glob, const char *path, char rebased[PATH_GLOB_BYTES])
{
	char text[4 * PATH_GLOB_BYTES], *end = text;

	if (strlen(path) >= PATH_GLOB_BYTES)
		return -ENAMETOOLONG;
	for (; *path; path++)
		end += sprintf(end, strchr(WILDCARDS, *path) ? "[%c]" : "%c", *path);
	text_copy(end, PATH_GLOB_BYTES, glob + path_glob_literal_length(glob));
	return path_glob_normalize(text, rebased);
}

/*
 * Matching follows every way through the glob at once, so that its time is bounded however many
 * "**" there are. Bit N of a set of states says that the path so far matches the first N
 * components. This adds the states that are reached when a "**" matches no directory.
 */
static uint64_t skip_any_depth(const struct glob_names *glob, uint64_t states)
{
	for (size_t i = 0; i < glob->count; i++)
		if ((states >> i & 1) && is_name(glob, i, ANY_DEPTH))
			states |= 2ULL << i;
	return states;
}

static uint64_t take_name(const struct glob_names *glob, uint64_t states, const char *name)
{
	uint64_t next = 0;

	for (size_t i = 0; i < glob->count; i++) {
		if (!(states >> i & 1))
			continue;
		if (is_name(glob, i, ANY_DEPTH))
			next |= 1ULL << i;
		else if (!fnmatch(glob->names[i], name, FNM_NOESCAPE))
			next |= 2ULL << i;
	}
	return skip_any_depth(glob, next);
}

/* A quick test that spares most globs the full match: their literal start and end must occur. */
static bool might_match(const char *glob, const char *path)
{
	const char *end = glob + strlen(glob);

	while (end > glob && !strchr(WILDCARDS "]/", end[-1]))
		end--;
	return !strncmp(glob, path, path_glob_literal_length(glob)) && strstr(path, end);
}

unsigned int path_glob_match(const char *glob, const char *path, bool directory)
{
	unsigned int depth = 0, rank;
	char name[PATH_GLOB_BYTES];
	struct glob_names names;
	bool ends_in_star;
	uint64_t states;

	if (!might_match(glob, path) || !split(glob, &names))
		return 0;
	ends_in_star = is_name(&names, names.count - 1, "*");
	rank = !names.count;
	states = skip_any_depth(&names, 1);
	while (states && *(path += strspn(path, "/"))) {
		size_t length = strcspn(path, "/");

		text_copy(name, MIN(length + 1, sizeof(name)), path);
		path += length;
		depth++;
		states = take_name(&names, states, name);
		if (states >> names.count & 1)
			rank = 2 * depth + !ends_in_star;
	}
	if (directory && ends_in_star && (states >> (names.count - 1) & 1))
		rank = 2 * (depth + 1);
	return rank;
}
