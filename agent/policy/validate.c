/* SPDX-License-Identifier: GPL-2.0-only */
/* Refuses a policy in which a minimum exceeds its maximum. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "policy/rules.h"

static int check_bounds(const struct rule *rules, char *error)
{
	const struct rule *min = &rules[KEY_READAHEAD_MIN], *max = &rules[KEY_READAHEAD_MAX];
	char later[RULE_ORIGIN_BYTES], earlier[RULE_ORIGIN_BYTES];
	char min_text[SIZE_TEXT_BYTES], max_text[SIZE_TEXT_BYTES];
	bool min_is_later = min->order > max->order;

	if (min->value <= max->value)
		return 0;
	snprintf(error, POLICY_ERROR_BYTES,
		 "%s: readahead_min %s is above readahead_max %s (the %s is from %s)",
		 rule_origin(later, min_is_later ? min : max), size_format(min_text, min->value),
		 size_format(max_text, max->value), min_is_later ? "maximum" : "minimum",
		 rule_origin(earlier, min_is_later ? max : min));
	return -EINVAL;
}

static int check_section(const struct policy *policy, const struct section_list *list,
			 const struct section *section, char *error)
{
	struct rule rules[KEY_COUNT];
	struct ranking ranking = { .rules = rules };

	/*
	 * Check a section only if it sets a bound. A device's maximum may be below another
	 * section's minimum, since its purpose is to lower what others ask for.
	 */
	if (!section->rules[KEY_READAHEAD_MIN].source &&
	    (list == &policy->devices || !section->rules[KEY_READAHEAD_MAX].source))
		return 0;
	memcpy(rules, policy->defaults.rules, sizeof(rules));
	ranking_apply(&ranking, section, section->depth);
	if (list == &policy->cgroups)
		ranking_apply_cgroups(&ranking, policy, section->path);
	return check_bounds(rules, error);
}

int policy_validate(const struct policy *policy, char error[POLICY_ERROR_BYTES])
{
	const struct section_list *const lists[] = { &policy->cgroups, &policy->pods,
						     &policy->file_sections, &policy->devices };
	int err = check_bounds(policy->defaults.rules, error);

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		for (size_t j = 0; !err && j < lists[i]->count; j++)
			err = check_section(policy, lists[i], &lists[i]->items[j], error);
	return err;
}
