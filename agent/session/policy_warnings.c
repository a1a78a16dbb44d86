/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/policy_warnings.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "policy/near_match.h"
#include "policy/rules.h"
#include "probe/cgroup_walk.h"
#include "probe/kubelet_logs.h"
#include "util/log.h"
#include "util/text.h"

/*
 * A reload runs on the event loop, so the search is bounded. Large hosts have a few thousand
 * cgroups.
 */
#define CGROUPS_SEARCHED_MAX 20000
/*
 * A policy shared by many hosts can have hundreds of unused sections. Only this many are named in
 * warnings, and the rest are counted.
 */
#define SECTIONS_NAMED_MAX 16

static void warn_of_skipped_files(const struct policy *policy)
{
	size_t named = MIN(policy->skipped_count, POLICY_SKIPPED_MAX);

	for (size_t i = 0; i < named; i++)
		log_warn("%s is skipped: %s", policy->skipped[i],
			 *basename(policy->skipped[i]) == '.' ?
				 "hidden files are not read" :
				 "only files whose names end in .conf are read");
	if (policy->skipped_count > named)
		log_warn("%zu more files are skipped", policy->skipped_count - named);
}

static void warn_of_values(const struct policy *policy, const struct section *section,
			   const char *affected)
{
	const struct rule *readahead = &section->rules[KEY_READAHEAD];
	const struct rule *throttle = &section->rules[KEY_WRITE_BEHIND_THROTTLE];
	char origin[RULE_ORIGIN_BYTES];

	if (readahead->source && !readahead->value)
		log_warn(
			"%s: readahead = 0 turns the kernel's readahead off for %s%s, so sequential reads can become many times slower; 'keep' leaves it alone",
			rule_origin(origin, readahead), affected,
			!section->path ? "" :
			*section->path ? section->path :
					 "/");
	for (enum policy_key key = KEY_READAHEAD; key <= KEY_READAHEAD_MAX; key++) {
		const struct rule *rule = &section->rules[key];

		/* Skip built-in values, whose order is 0. */
		if (rule->order && rule->value && rule->value < policy->page_bytes)
			log_warn("%s: %s is less than a page of this machine, so %s is used",
				 rule_origin(origin, rule), key_name(key),
				 text_bytes(policy->page_bytes));
	}
	if (throttle->value && !policy_has_write_behind(policy))
		log_warn("%s: write_behind_throttle does nothing while write_behind is off",
			 rule_origin(origin, throttle));
}

void policy_warn_of_content(const struct policy *policy)
{
	warn_of_skipped_files(policy);
	for (size_t i = 0; i < policy->files_count; i++)
		if (policy->file_sets_nothing[i])
			log_warn("%s sets no value", policy->files[i]);
	warn_of_values(policy, &policy->defaults, "every device");
	for (size_t i = 0; i < policy->devices.count; i++)
		warn_of_values(policy, &policy->devices.items[i], "the whole disk of ");
	for (size_t i = 0; i < policy->cgroups.count; i++)
		warn_of_values(policy, &policy->cgroups.items[i], "the files read in cgroup ");
	for (size_t i = 0; i < policy->pods.count; i++)
		warn_of_values(policy, &policy->pods.items[i], "the files read in pod ");
	for (size_t i = 0; i < policy->file_sections.count; i++)
		warn_of_values(policy, &policy->file_sections.items[i], "the files that match ");
}

struct cgroup_search {
	const struct section *unmatched[POLICY_CGROUPS_MAX];
	size_t unmatched_count;
	struct near_match nearest[SECTIONS_NAMED_MAX]; /* for the first entries of unmatched */
};

static void drop_matching_sections(const char *path, void *context)
{
	struct cgroup_search *search = context;
	char cgroup[PATH_MAX];
	size_t kept = 0;
	int depth;

	text_copy(cgroup, sizeof(cgroup), path);
	depth = policy_normalize_cgroup(cgroup);
	for (size_t i = 0; i < search->unmatched_count; i++) {
		const struct section *section = search->unmatched[i];

		if ((int)section->depth != depth || !policy_section_covers(section, cgroup))
			search->unmatched[kept++] = section;
	}
	search->unmatched_count = kept;
}

static void offer_as_near_match(const char *path, void *context)
{
	struct cgroup_search *search = context;
	char cgroup[PATH_MAX];

	text_copy(cgroup, sizeof(cgroup), path);
	if (policy_normalize_cgroup(cgroup) <= 0)
		return;
	for (size_t i = 0; i < MIN(search->unmatched_count, SECTIONS_NAMED_MAX); i++)
		near_match_offer(&search->nearest[i], search->unmatched[i]->path, cgroup);
}

static void log_unmatched(const struct cgroup_search *search)
{
	size_t named = MIN(search->unmatched_count, SECTIONS_NAMED_MAX);
	char origin[RULE_ORIGIN_BYTES];

	for (size_t i = 0; i < named; i++) {
		const struct section *section = search->unmatched[i];
		const char *nearest = search->nearest[i].path;

		log_warn("%s: [cgroup %s] matches no cgroup at present; %s%s%s",
			 rule_origin(origin, &section->header), section->path,
			 *nearest ? "did you mean " : "it applies once one does", nearest,
			 *nearest ? "?" : "");
	}
	if (search->unmatched_count > named)
		log_warn("%zu more [cgroup] sections match no cgroup at present",
			 search->unmatched_count - named);
}

void policy_warn_of_unmatched_cgroups(const struct policy *policy)
{
	struct cgroup_search *search = calloc(1, sizeof(*search));
	int err = search ? 0 : -ENOMEM;

	/* The root, at depth 0, always exists. */
	for (size_t i = 0; !err && i < policy->cgroups.count; i++)
		if (policy->cgroups.items[i].depth)
			search->unmatched[search->unmatched_count++] = &policy->cgroups.items[i];
	if (!err && search->unmatched_count)
		err = cgroup_walk(CGROUPS_SEARCHED_MAX, drop_matching_sections, search);
	if (err == -E2BIG && !search->unmatched_count)
		err = 0;
	if (!err && search->unmatched_count)
		err = cgroup_walk(CGROUPS_SEARCHED_MAX, offer_as_near_match, search);
	if (err)
		log_warn("cannot tell whether the [cgroup] sections match any cgroup: %s",
			 err == -ENOMEDIUM ? "cgroup v2 is not mounted" :
			 err == -E2BIG	   ? "there are too many cgroups to search" :
					     strerror(-err));
	else
		log_unmatched(search);
	free(search);
}

int policy_match_pods(const struct policy *policy, const char *host_root, bool *matched)
{
	char path[PATH_MAX];
	struct dirent *entry;
	DIR *directory;

	snprintf(path, sizeof(path), "%s" KUBELET_PODS_DIR, host_root);
	directory = opendir(path);
	if (!directory)
		return -errno;
	/* Each name is NAMESPACE_POD_UID. */
	while ((entry = readdir(directory))) {
		char *uid = entry->d_name;
		const char *pod_namespace = strsep(&uid, "_"), *pod = strsep(&uid, "_");

		for (size_t i = 0; uid && i < policy->pods.count; i++)
			matched[i] |= policy_section_covers_pod(&policy->pods.items[i],
								pod_namespace, pod);
	}
	closedir(directory);
	return 0;
}

void policy_warn_of_unmatched_pods(const struct policy *policy, const bool *matched, int err)
{
	char origin[RULE_ORIGIN_BYTES];
	size_t unmatched = 0;

	if (err) {
		log_warn("cannot tell whether the [pod] sections match any pod: " KUBELET_PODS_DIR
			 ": %s",
			 strerror(-err));
		return;
	}
	for (size_t i = 0; i < policy->pods.count; i++)
		if (!matched[i] && unmatched++ < SECTIONS_NAMED_MAX)
			log_warn("%s: [pod %s] matches no pod at present; it applies once one does",
				 rule_origin(origin, &policy->pods.items[i].header),
				 policy->pods.items[i].path);
	if (unmatched > SECTIONS_NAMED_MAX)
		log_warn("%zu more [pod] sections match no pod at present",
			 unmatched - SECTIONS_NAMED_MAX);
}
