/* SPDX-License-Identifier: GPL-2.0-only */
/* A policy's internals: its sections, and the line that each value came from. */
#pragma once

#include "policy/keys.h"
#include "policy/policy.h"

/* A lookup tries every section, so these bound its time as well as memory. */
#define POLICY_FILES_MAX 256
#define POLICY_CGROUPS_MAX 2048
#define POLICY_DEVICES_MAX 256
/* The paths of this many skipped files are kept. Further ones are only counted. */
#define POLICY_SKIPPED_MAX 16
/* Enough for POLICY_CGROUPS_MAX commented sections. */
#define POLICY_FILE_BYTES_MAX (512 * KIB)

struct rule {
	uint64_t value;
	const char *source; /* a file, "--set" or "built-in"; NULL if the key is not set */
	unsigned int line; /* 0 outside a file */
	unsigned int order; /* rises with each line read */
};

/* Sections with the same path are one section. */
struct section {
	char *path;
	struct rule header; /* Where the section first appears. Only the source and line are set. */
	unsigned int depth; /* of a cgroup */
	char (*bdis)[EVENT_BDI_BYTES]; /* of a device */
	size_t bdis_count;
	struct rule rules[KEY_COUNT];
};

struct section_list {
	struct section *items;
	size_t count;
};

struct policy {
	struct section defaults;
	struct section_list cgroups;
	struct section_list devices;
	char *files[POLICY_FILES_MAX];
	bool file_sets_nothing[POLICY_FILES_MAX];
	size_t files_count;
	char *skipped[POLICY_SKIPPED_MAX]; /* paths in the directory that were not read */
	size_t skipped_count; /* counts all skipped files, including those beyond the array */
	unsigned int rules_read;
	uint64_t page_bytes; /* the least readahead, other than 0, that a lookup returns */
};

/* Returns a policy of the built-in values, for policy_free(); NULL if out of memory. */
struct policy *policy_new(void);

/*
 * Adds a file's content, in any encoding that decode_text() accepts. Returns as policy_load() does.
 */
int policy_parse(struct policy *policy, const char *file, const char *bytes, size_t size,
		 char error[POLICY_ERROR_BYTES]);

/* Adds one KEY=VALUE to [default]. Returns 0, or -EINVAL with the cause in @error. */
int policy_parse_setting(struct policy *policy, const char *setting,
			 char error[POLICY_ERROR_BYTES]);

/* Call after the last line. Returns -EINVAL and fills @error if a minimum exceeds its maximum. */
int policy_validate(const struct policy *policy, char error[POLICY_ERROR_BYTES]);

/* As policy_lookup(), but gives the file and line of each value too. */
void policy_explain(const struct policy *policy, const struct policy_subject *subject,
		    struct rule rules[KEY_COUNT]);

/* Whether a [cgroup] section applies to @cgroup, as policy_normalize_cgroup() gives it. */
bool policy_section_covers(const struct section *section, const char *cgroup);

/* Writes "file:line", or the source alone if there is no line. Returns @out. */
#define RULE_ORIGIN_BYTES (PATH_MAX + 16)
char *rule_origin(char out[RULE_ORIGIN_BYTES], const struct rule *rule);

/*
 * Rewrites a cgroup's path or glob, in place, into the normal form that is used for comparing.
 * Returns its depth, or -EINVAL if it does not start at the root or has a "." or ".." component.
 */
int policy_normalize_cgroup(char *path);
