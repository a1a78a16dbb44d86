/* SPDX-License-Identifier: GPL-2.0-only */
#include "policy/path_filter.h"

#include <stdlib.h>
#include <string.h>

#include "policy/rules.h"
#include "util/text.h"

static void add_section(struct path_filter *filter, const struct section *section, const char *glob,
			const enum policy_key keys[FILTER_KEYS])
{
	struct filter_section *added = &filter->sections[filter->count];

	text_copy(added->glob, sizeof(added->glob), glob);
	for (enum filter_key key = 0; key < FILTER_KEYS; key++) {
		added->order[key] = section->rules[keys[key]].order;
		added->on[key] = section->rules[keys[key]].value;
	}
	filter->count += added->order[FILTER_PREFETCH] || added->order[FILTER_KIND];
}

struct path_filter *path_filter_new(const struct policy *policy,
				    const struct policy_subject *subject, enum policy_key kind)
{
	const enum policy_key keys[] = { [FILTER_PREFETCH] = KEY_PREFETCH, [FILTER_KIND] = kind };
	const struct section_list *list = &policy->file_sections;
	struct path_filter *filter = calloc(1, path_filter_size(2 * list->count));
	struct policy_subject any = *subject;
	struct rule rules[KEY_COUNT];

	any.any_file = true;
	policy_explain(policy, &any, rules);
	/*
	 * If no section can turn this kind of prefetch on, return the empty filter, which allows
	 * nothing.
	 */
	if (!filter || !rules[kind].value)
		return filter;
	policy_gather(policy, subject, rules);
	for (enum filter_key key = 0; key < FILTER_KEYS; key++)
		filter->on[key] = rules[keys[key]].value;
	for (size_t i = 0; i < list->count; i++) {
		add_section(filter, &list->items[i], list->items[i].path, keys);
		if (list->items[i].alias)
			add_section(filter, &list->items[i], list->items[i].alias, keys);
	}
	return filter;
}

bool path_filter_allows(const struct path_filter *filter, const char *path, bool directory)
{
	uint64_t ranks[FILTER_KEYS] = { 0 };
	bool on[FILTER_KEYS];

	memcpy(on, filter->on, sizeof(on));
	for (size_t i = 0; i < filter->count; i++) {
		const struct filter_section *section = &filter->sections[i];
		unsigned int depth = path_glob_match(section->glob, path, directory);

		for (enum filter_key key = 0; depth && key < FILTER_KEYS; key++) {
			if (section->order[key] &&
			    rule_rank(depth, section->order[key]) > ranks[key]) {
				ranks[key] = rule_rank(depth, section->order[key]);
				on[key] = section->on[key];
			}
		}
	}
	return on[FILTER_PREFETCH] && on[FILTER_KIND];
}
