/* SPDX-License-Identifier: GPL-2.0-only */
/* A policy's internals: its sections, and the line that each value came from. */
#pragma once

#include "policy/keys.h"
#include "policy/policy.h"

/* A lookup tries every section, so these bound its time as well as memory. */
#define POLICY_FILES_MAX 256
#define POLICY_CGROUPS_MAX 2048
#define POLICY_PODS_MAX 1024
#define POLICY_FILE_SECTIONS_MAX 256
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
	unsigned int depth; /* of a cgroup; for a pod, how specific its glob is */
	char *prefix; /* of a file: the leading part of its glob that has no wildcard */
	char *alias; /* of a file: its glob with the links in that part resolved; NULL without any
		      */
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
	struct section_list pods;
	struct section_list file_sections;
	struct section_list devices;
	char *files[POLICY_FILES_MAX];
	bool file_sets_nothing[POLICY_FILES_MAX];
	size_t files_count;
	char *skipped[POLICY_SKIPPED_MAX]; /* paths in the directory that were not read */
	size_t skipped_count; /* counts all skipped files, including those beyond the array */
	unsigned int rules_read;
	uint64_t page_bytes; /* the least readahead, other than 0, that a lookup returns */
	uint64_t reloads; /* how many policies came before it */
	char volume_version[NAME_MAX + 1]; /* see policy_volume_version() */
};

/* Among sections of one kind, the line of the highest rank wins: the deepest, then the latest. */
static inline uint64_t rule_rank(unsigned int depth, unsigned int order)
{
	return (uint64_t)depth << 32 | order;
}

/* Applies sections of one kind to @rules. The ranks start as zeros. */
struct ranking {
	struct rule *rules;
	uint64_t ranks[KEY_COUNT];
};

/* Takes each value of @section that outranks those taken so far. */
void ranking_apply(struct ranking *ranking, const struct section *section, unsigned int depth);
/* Calls ranking_apply() for each [cgroup] section that covers a normalized @cgroup. */
void ranking_apply_cgroups(struct ranking *ranking, const struct policy *policy,
			   const char *cgroup);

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

/* The first step of policy_explain(): each key by itself, before one key affects another. */
void policy_gather(const struct policy *policy, const struct policy_subject *subject,
		   struct rule rules[KEY_COUNT]);

/* Returns the section of @list whose normalized path is @path, or NULL. */
struct section *policy_find_section(const struct section_list *list, const char *path);

/* Returns a line of @section that keeps, fixes or bounds the readahead window, or NULL. */
const struct rule *policy_section_restricts_window(const struct section *section);

/*
 * Records that the prefix of a [file] section resolves to @resolved. Returns 0, -ENAMETOOLONG or
 * -ENOMEM.
 */
int policy_bind_file(struct section *section, const char *resolved);

/*
 * Writes the target of the link "..data" in @folder, which the kubelet replaces to update a
 * ConfigMap's volume. Returns false, and writes an empty string, if there is no such link.
 */
bool policy_volume_version(const char *folder, char version[NAME_MAX + 1]);

/* Whether a [pod] section applies to the pod @name in @pod_namespace. */
bool policy_section_covers_pod(const struct section *section, const char *pod_namespace,
			       const char *name);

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
