/* SPDX-License-Identifier: GPL-2.0-only */
#include "policy/origin.h"

#include <stdio.h>
#include <string.h>

#include "policy/rules.h"

/* One key's value can come from another's line, as with "prefetch = off", so every key is tried. */
static bool has_line(const struct section_list *list, const struct rule *line)
{
	for (size_t i = 0; i < list->count; i++)
		for (enum policy_key key = 0; key < KEY_COUNT; key++)
			if (list->items[i].rules[key].source &&
			    list->items[i].rules[key].order == line->order)
				return true;
	return false;
}

static const char *section_kind(const struct policy *policy, const struct rule *line)
{
	if (has_line(&policy->devices, line))
		return "device";
	if (has_line(&policy->file_sections, line))
		return "file";
	if (has_line(&policy->pods, line))
		return "pod";
	return has_line(&policy->cgroups, line) ? "cgroup" : "default";
}

char *policy_origin(const struct policy *policy, const struct policy_subject *subject,
		    enum policy_key key, char *out, size_t size)
{
	struct rule rules[KEY_COUNT];
	const struct rule *line = &rules[key];

	policy_explain(policy, subject, rules);
	if (line->line)
		snprintf(out, size, "a [%s] section (%s:%u)", section_kind(policy, line),
			 basename(line->source), line->line);
	else
		snprintf(out, size, "%s", line->source);
	return out;
}
