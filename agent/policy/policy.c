/* SPDX-License-Identifier: GPL-2.0-only */
/* Creates and frees a policy, binds its devices, and answers questions about all its sections. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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
		free(list->items[i].bdis);
	}
	free(list->items);
}

void policy_free(struct policy *policy)
{
	if (!policy)
		return;
	free_sections(&policy->cgroups);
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

void policy_inherit_devices(struct policy *policy, const struct policy *old)
{
	for (size_t i = 0; i < policy->devices.count; i++) {
		for (size_t j = 0; j < old->devices.count; j++) {
			const struct section *known = &old->devices.items[j];

			if (!strcmp(known->path, policy->devices.items[i].path))
				policy_bind_device(policy, i, known->bdis, known->bdis_count);
		}
	}
}

bool policy_restricts_a_cgroup(const struct policy *policy)
{
	for (size_t i = 0; i < policy->cgroups.count; i++) {
		const struct rule *rules = policy->cgroups.items[i].rules;

		if ((rules[KEY_READAHEAD].source && rules[KEY_READAHEAD].value != VALUE_AUTO) ||
		    rules[KEY_READAHEAD_MIN].source || rules[KEY_READAHEAD_MAX].source)
			return true;
	}
	return false;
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
	       any_writes_behind(policy->devices.items, policy->devices.count);
}
