/* SPDX-License-Identifier: GPL-2.0-only */
/* Creates and frees a policy, binds its paths, and answers questions about all its sections. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "policy/path_glob.h"
#include "policy/rules.h"

struct policy *policy_new(void)
{
	struct policy *policy = calloc(1, sizeof(*policy));

	if (!policy)
		return NULL;
	policy->page_bytes = (uint64_t)getpagesize();
	for (enum policy_key key = 0; key < KEY_COUNT; key++)
		policy->defaults.rules[key] =
			(struct rule){ .value = key_built_in(key), .source = "built-in" };
	return policy;
}

static void free_sections(struct section_list *list)
{
	for (size_t i = 0; i < list->count; i++) {
		free(list->items[i].path);
		free(list->items[i].prefix);
		free(list->items[i].alias);
		free(list->items[i].bdis);
	}
	free(list->items);
}

void policy_free(struct policy *policy)
{
	if (!policy)
		return;
	free_sections(&policy->cgroups);
	free_sections(&policy->pods);
	free_sections(&policy->file_sections);
	free_sections(&policy->devices);
	for (size_t i = 0; i < policy->files_count; i++)
		free(policy->files[i]);
	for (size_t i = 0; i < MIN(policy->skipped_count, POLICY_SKIPPED_MAX); i++)
		free(policy->skipped[i]);
	free(policy);
}

char *rule_origin(char out[RULE_ORIGIN_BYTES], const struct rule *rule)
{
	if (rule->line)
		snprintf(out, RULE_ORIGIN_BYTES, "%s:%u", rule->source, rule->line);
	else
		snprintf(out, RULE_ORIGIN_BYTES, "%s", rule->source);
	return out;
}

const char *policy_device_path(const struct policy *policy, size_t index)
{
	return index < policy->devices.count ? policy->devices.items[index].path : NULL;
}

bool policy_bind_device(struct policy *policy, size_t index, const char (*bdis)[EVENT_BDI_BYTES],
			size_t count)
{
	struct section *device = &policy->devices.items[index];
	bool same = count == device->bdis_count;
	char(*copy)[EVENT_BDI_BYTES] = NULL;

	for (size_t i = 0; same && i < count; i++)
		same = !strcmp(bdis[i], device->bdis[i]);
	if (same)
		return false;
	if (count) {
		copy = calloc(count, sizeof(*copy));
		/* Keep the old names until the next attempt. */
		if (!copy)
			return false;
		memcpy(copy, bdis, count * sizeof(*copy));
	}
	free(device->bdis);
	device->bdis = copy;
	device->bdis_count = count;
	return true;
}

int policy_bind_file(struct section *section, const char *resolved)
{
	char glob[PATH_GLOB_BYTES], *alias = NULL;

	if (strcmp(resolved, section->prefix) != 0) {
		if (path_glob_rebase(section->path, resolved, glob))
			return -ENAMETOOLONG;
		alias = strdup(glob);
		if (!alias)
			return -ENOMEM;
	}
	free(section->alias);
	section->alias = alias;
	return 0;
}

struct section *policy_find_section(const struct section_list *list, const char *path)
{
	for (size_t i = 0; i < list->count; i++)
		if (!strcmp(list->items[i].path, path))
			return &list->items[i];
	return NULL;
}

void policy_inherit(struct policy *policy, const struct policy *old)
{
	const struct section *known;

	policy->reloads = old->reloads + 1;
	for (size_t i = 0; i < policy->devices.count; i++) {
		known = policy_find_section(&old->devices, policy->devices.items[i].path);
		if (known)
			policy_bind_device(policy, i, known->bdis, known->bdis_count);
	}
	for (size_t i = 0; i < policy->file_sections.count; i++) {
		struct section *section = &policy->file_sections.items[i];

		known = policy_find_section(&old->file_sections, section->path);
		if (known && known->alias && !section->alias)
			section->alias = strdup(known->alias);
	}
}

void policy_subject_set_pod(struct policy_subject *subject, const struct container_names *names)
{
	bool named = names->pod_namespace[0] && names->pod[0];

	subject->pod_namespace = named ? names->pod_namespace : NULL;
	subject->pod = named ? names->pod : NULL;
	subject->pod_unknown =
		!named && (subject->cgroup[0] != '/' || strstr(subject->cgroup, "kubepods"));
}

bool policy_has_pods(const struct policy *policy)
{
	return policy->pods.count;
}

uint64_t policy_files_version(const struct policy *policy)
{
	return policy->file_sections.count ? policy->reloads + 1 : 0;
}

const struct rule *policy_section_restricts_window(const struct section *section)
{
	for (enum policy_key key = KEY_READAHEAD; key <= KEY_READAHEAD_MAX; key++)
		if (section->rules[key].source && section->rules[key].value != VALUE_AUTO)
			return &section->rules[key];
	return NULL;
}

static bool any_restricts_window(const struct section_list *list)
{
	for (size_t i = 0; i < list->count; i++)
		if (policy_section_restricts_window(&list->items[i]))
			return true;
	return false;
}

bool policy_restricts_a_window(const struct policy *policy)
{
	return any_restricts_window(&policy->cgroups) || any_restricts_window(&policy->pods) ||
	       any_restricts_window(&policy->file_sections);
}

static bool any_writes_behind(const struct section *sections, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (sections[i].rules[KEY_WRITE_BEHIND].value != WRITE_BEHIND_OFF)
			return true;
	return false;
}

bool policy_has_write_behind(const struct policy *policy)
{
	return any_writes_behind(&policy->defaults, 1) ||
	       any_writes_behind(policy->cgroups.items, policy->cgroups.count) ||
	       any_writes_behind(policy->pods.items, policy->pods.count) ||
	       any_writes_behind(policy->file_sections.items, policy->file_sections.count) ||
	       any_writes_behind(policy->devices.items, policy->devices.count);
}
