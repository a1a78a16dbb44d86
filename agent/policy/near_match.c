/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The usual mistakes are a missing or wrong slice, a missing ".service" or instance name, and a
 * typing error. So the last components of the two paths must be alike, and the rest of the path
 * only breaks ties.
 */
#include "policy/near_match.h"

#include <fnmatch.h>
#include <string.h>

#include "util/text.h"

#define UNLIKE SIZE_MAX
/*
 * Two edits are allowed, to cover swapped letters. A name shorter than TYPO_NAME_BYTES_MIN must
 * match exactly, since two edits would turn it into another word.
 */
#define TYPO_EDITS_MAX 2
#define TYPO_NAME_BYTES_MIN 5
/*
 * Paths that are more edits apart than this count as equally distant, which bounds the time that
 * comparing them takes.
 */
#define PATH_EDITS_MAX 40

/* Copies the name up to its first "@" or ".": "postgresql" from "postgresql@15-main.service". */
static void copy_stem(char out[NAME_MAX + 1], const char *name)
{
	text_copy(out, MIN(strcspn(name, "@."), NAME_MAX) + 1, name);
}

/* Returns 0 if @name matches @pattern, a larger number the less alike they are, or UNLIKE. */
static size_t name_distance(const char *pattern, const char *name)
{
	char wanted[NAME_MAX + 1], found[NAME_MAX + 1];
	size_t edits, edits_max;

	if (!fnmatch(pattern, name, FNM_NOESCAPE | FNM_CASEFOLD))
		return 0;
	copy_stem(wanted, pattern);
	copy_stem(found, name);
	if (!*wanted || strpbrk(wanted, "*?["))
		return UNLIKE;
	edits_max = strlen(wanted) < TYPO_NAME_BYTES_MIN ? 0 : TYPO_EDITS_MAX;
	edits = text_edit_distance(wanted, found, edits_max);
	return edits > edits_max ? UNLIKE : 1 + edits;
}

void near_match_offer(struct near_match *match, const char *pattern, const char *cgroup)
{
	char wanted[PATH_MAX], *slash;
	size_t distance;

	/* A last component such as "*" or "*.service" matches too much, so compare its parent. */
	text_copy(wanted, sizeof(wanted), pattern);
	while ((slash = strrchr(wanted, '/')) && slash[1] == '*' && strchr(".", slash[2]))
		*slash = '\0';
	distance = slash ? name_distance(slash + 1, basename(cgroup)) : UNLIKE;
	if (distance == UNLIKE)
		return;
	distance = distance * (PATH_EDITS_MAX + 2) +
		   text_edit_distance(wanted, cgroup, PATH_EDITS_MAX);
	if (*match->path && distance >= match->distance)
		return;
	text_copy(match->path, sizeof(match->path), cgroup);
	match->distance = distance;
}
