/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The paths that the policy allows for one kind of prefetch, process and device. This extract of
 * the [file] sections is quicker than policy_lookup() for many paths, and holds no pointer, so that
 * a worker can be given a copy.
 */
#pragma once

#include "policy/keys.h"
#include "policy/path_glob.h"

/* A path is allowed if both keys are on for it. */
enum filter_key {
	FILTER_PREFETCH,
	FILTER_KIND, /* prefetch_trees or prefetch_history */
	FILTER_KEYS,
};

struct filter_section {
	char glob[PATH_GLOB_BYTES];
	uint32_t order[FILTER_KEYS]; /* of the line that sets the key; 0 if none does */
	bool on[FILTER_KEYS];
};

struct path_filter {
	bool on[FILTER_KEYS]; /* for the paths that no section covers */
	size_t count;
	struct filter_section sections[];
};

static inline size_t path_filter_size(size_t count)
{
	return sizeof(struct path_filter) + count * sizeof(struct filter_section);
}

struct policy;
struct policy_subject;

/*
 * Returns the filter of the prefetch key @kind for @subject, which names no file. The caller frees
 * it. Returns NULL if out of memory.
 */
struct path_filter *path_filter_new(const struct policy *policy,
				    const struct policy_subject *subject, enum policy_key kind);

/* Whether @path may be looked up and read, or listed. */
bool path_filter_allows(const struct path_filter *filter, const char *path, bool directory);
