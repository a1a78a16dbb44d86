/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds the policy line that decides each key. Sections are applied in this order: [default],
 * [device], [cgroup], [pod], [file], and last the limits that [device] sections impose.
 */
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "policy/path_glob.h"
#include "policy/rules.h"
#include "util/path.h"
#include "util/text.h"

/*
 * systemd writes a dash inside a name as \x2d, its tools show that with one backslash or two, and
 * people type the dash. All three are the same name here.
 */
static void normalize_name(char *path)
{
	const char *in = path;

	while (*in) {
		size_t backslashes = strspn(in, "\\");

		if (backslashes && !strncasecmp(in + backslashes, "x2d", 3)) {
			*path++ = '-';
			in += backslashes + 3;
		} else if (in[0] == '/' && (in[1] == '/' || !in[1])) {
			in++;
		} else {
			*path++ = *in++;
		}
	}
	*path = '\0';
}

static bool drop_prefix(char *path, const char *prefix)
{
	size_t length = strlen(prefix);

	if (!path_is_within(path, prefix, length))
		return false;
	memmove(path, path + length, strlen(path + length) + 1);
	return true;
}

int policy_normalize_cgroup(char *path)
{
	int depth = 0;

	if (*path != '/')
		return -EINVAL;
	normalize_name(path);
	if (drop_prefix(path, "/sys/fs/cgroup"))
		drop_prefix(path, "/unified");
	for (const char *name = path; *name; name = strchrnul(name + 1, '/'), depth++) {
		size_t dots = strspn(name + 1, ".");

		if (dots <= 2 && (!name[1 + dots] || name[1 + dots] == '/'))
			return -EINVAL;
	}
	return depth;
}

bool policy_section_covers(const struct section *section, const char *cgroup)
{
	return !section->depth ||
	       !fnmatch(section->path, cgroup, FNM_PATHNAME | FNM_LEADING_DIR | FNM_NOESCAPE);
}

bool policy_section_covers_pod(const struct section *section, const char *pod_namespace,
			       const char *name)
{
	char both[sizeof(struct container_names)];

	snprintf(both, sizeof(both), "%s/%s", pod_namespace, name);
	return !fnmatch(section->path, both, FNM_PATHNAME | FNM_NOESCAPE);
}

static bool is_bound(const struct section *device, const char *bdi)
{
	for (size_t i = 0; bdi && i < device->bdis_count; i++)
		if (!strcmp(device->bdis[i], bdi))
			return true;
	return false;
}

void ranking_apply(struct ranking *ranking, const struct section *section, unsigned int depth)
{
	for (enum policy_key key = 0; key < KEY_COUNT; key++) {
		const struct rule *rule = &section->rules[key];
		uint64_t rank = rule_rank(depth, rule->order);

		if (rule->source && rank >= ranking->ranks[key]) {
			ranking->rules[key] = *rule;
			ranking->ranks[key] = rank;
		}
	}
}

void ranking_apply_cgroups(struct ranking *ranking, const struct policy *policy, const char *cgroup)
{
	for (size_t i = 0; i < policy->cgroups.count; i++) {
		const struct section *section = &policy->cgroups.items[i];

		if (policy_section_covers(section, cgroup))
			ranking_apply(ranking, section, section->depth);
	}
}

static void apply_pods(struct ranking *ranking, const struct section_list *pods,
		       const struct policy_subject *subject)
{
	for (size_t i = 0; subject->pod && i < pods->count; i++)
		if (policy_section_covers_pod(&pods->items[i], subject->pod_namespace,
					      subject->pod))
			ranking_apply(ranking, &pods->items[i], pods->items[i].depth);
}

static void apply_file(struct ranking *ranking, const struct section *section,
		       const struct policy_subject *subject)
{
	const char *const globs[] = { section->path, section->alias };

	for (size_t i = 0; i < ARRAY_SIZE(globs) && globs[i]; i++) {
		unsigned int depth =
			path_glob_match(globs[i], subject->file, subject->is_directory);

		if (depth)
			ranking_apply(ranking, section, depth);
	}
}

static void allow_prefetch(const struct section *section, struct rule *rules)
{
	for (enum policy_key key = KEY_PREFETCH; key <= KEY_PREFETCH_HISTORY; key++)
		if (section->rules[key].value)
			rules[key] = section->rules[key];
}

/* A file's section cannot turn on what a section of the process's cgroup or pod has forbidden. */
static void apply_files(const struct section_list *list, const struct policy_subject *subject,
			const struct ranking *cgroups, const struct ranking *pods,
			struct rule *rules)
{
	struct ranking files = { .rules = rules };
	struct rule before[KEY_COUNT];

	memcpy(before, rules, sizeof(before));
	for (size_t i = 0; i < list->count; i++) {
		if (subject->any_file)
			allow_prefetch(&list->items[i], rules);
		else if (subject->file && subject->file[0] == '/')
			apply_file(&files, &list->items[i], subject);
	}
	for (enum policy_key key = 0; key < KEY_COUNT; key++)
		if ((cgroups->ranks[key] || pods->ranks[key]) &&
		    key_forbids(key, before[key].value))
			rules[key] = before[key];
}

static bool is_fixed(uint64_t value)
{
	return value != VALUE_AUTO && value != VALUE_KEEP;
}

/* Clamps the three readahead sizes, which are adjacent keys, to a device's @bound. */
static void apply_bound(const struct section *device, enum policy_key bound, struct rule *rules)
{
	const struct rule *limit = &device->rules[bound];

	for (enum policy_key key = KEY_READAHEAD; limit->source && key <= KEY_READAHEAD_MAX; key++)
		if (is_fixed(rules[key].value) &&
		    (bound == KEY_READAHEAD_MIN ? rules[key].value < limit->value :
						  rules[key].value > limit->value))
			rules[key] = *limit;
}

/*
 * A time in a [device] section caps the budget: it replaces auto, off and any longer time. If the
 * device's own value is auto or off, there is no cap.
 */
static void cap_budget(const struct rule *limit, struct rule *budget)
{
	if (limit->value != LATENCY_BUDGET_AUTO && limit->value != LATENCY_BUDGET_OFF &&
	    limit->value < budget->value)
		*budget = *limit;
}

/*
 * Several sections can name one bdi, as those for two partitions of a disk do. The limits of all of
 * them apply, and a maximum overrides a minimum.
 */
static void apply_limits(const struct section_list *devices, const char *bdi, struct rule *rules)
{
	for (enum policy_key key = 0; key < KEY_COUNT; key++) {
		for (size_t i = 0; i < devices->count; i++) {
			const struct section *device = &devices->items[i];

			if (!device->rules[key].source || !is_bound(device, bdi))
				continue;
			if (key == KEY_READAHEAD_MIN || key == KEY_READAHEAD_MAX)
				apply_bound(device, key, rules);
			else if (key == KEY_LATENCY_BUDGET)
				cap_budget(&device->rules[key], &rules[key]);
			else if (key_forbids(key, device->rules[key].value))
				rules[key] = device->rules[key];
		}
	}
}

/* The kernel counts readahead in whole pages, so a size below one page would turn it off. */
static void raise_to_one_page(struct rule *rules, uint64_t page_bytes)
{
	for (enum policy_key key = KEY_READAHEAD; key <= KEY_READAHEAD_MAX; key++)
		if (rules[key].value)
			rules[key].value = MAX(rules[key].value, page_bytes);
}

/*
 * Any section of @list might apply, so this takes the strictest values of them all. A window that
 * one of them would fix or bound is left alone.
 */
static void assume_strictest(const struct section_list *list, struct rule *rules)
{
	for (size_t i = 0; i < list->count; i++) {
		const struct rule *window = policy_section_restricts_window(&list->items[i]);
		const struct rule *own = list->items[i].rules;

		if (window) {
			rules[KEY_READAHEAD] = *window;
			rules[KEY_READAHEAD].value = VALUE_KEEP;
		}
		if (own[KEY_LATENCY_BUDGET].source)
			cap_budget(&own[KEY_LATENCY_BUDGET], &rules[KEY_LATENCY_BUDGET]);
		for (enum policy_key key = 0; key < KEY_COUNT; key++)
			if (own[key].source && key_forbids(key, own[key].value))
				rules[key] = own[key];
	}
}

void policy_gather(const struct policy *policy, const struct policy_subject *subject,
		   struct rule rules[KEY_COUNT])
{
	struct ranking devices = { .rules = rules }, cgroups = devices, pods = devices;

	memcpy(rules, policy->defaults.rules, sizeof(policy->defaults.rules));
	for (size_t i = 0; i < policy->devices.count; i++)
		if (is_bound(&policy->devices.items[i], subject->bdi))
			ranking_apply(&devices, &policy->devices.items[i], 0);
	if (subject->cgroup && policy->cgroups.count) {
		char name[PATH_MAX];

		text_copy(name, sizeof(name), subject->cgroup);
		normalize_name(name);
		ranking_apply_cgroups(&cgroups, policy, name);
	}
	apply_pods(&pods, &policy->pods, subject);
	apply_files(&policy->file_sections, subject, &cgroups, &pods, rules);
	if (subject->pod_unknown)
		assume_strictest(&policy->pods, rules);
	if (subject->file && subject->file[0] != '/')
		assume_strictest(&policy->file_sections, rules);
	apply_limits(&policy->devices, subject->bdi, rules);
}

void policy_explain(const struct policy *policy, const struct policy_subject *subject,
		    struct rule rules[KEY_COUNT])
{
	policy_gather(policy, subject, rules);
	raise_to_one_page(rules, policy->page_bytes);
	/*
	 * Overlapping globs can put the minimum above the maximum, which validation cannot detect.
	 * The maximum then wins.
	 */
	if (rules[KEY_READAHEAD_MIN].value > rules[KEY_READAHEAD_MAX].value)
		rules[KEY_READAHEAD_MIN] = rules[KEY_READAHEAD_MAX];
	if (!rules[KEY_WRITE_BEHIND_WINDOW].value && rules[KEY_WRITE_BEHIND].value)
		rules[KEY_WRITE_BEHIND] = rules[KEY_WRITE_BEHIND_WINDOW];
	for (enum policy_key key = KEY_PREFETCH_SCATTERED; key <= KEY_PREFETCH_HISTORY; key++)
		if (!rules[KEY_PREFETCH].value && rules[key].value)
			rules[key] = rules[KEY_PREFETCH];
}

static enum tuning_mode mode_of(uint64_t value)
{
	return is_fixed(value) ? TUNING_FIXED : value == VALUE_KEEP ? TUNING_KEEP : TUNING_AUTO;
}

void policy_lookup(const struct policy *policy, const struct policy_subject *subject,
		   struct policy_values *values)
{
	struct rule rules[KEY_COUNT];
	uint64_t readahead, swap;

	policy_explain(policy, subject, rules);
	readahead = rules[KEY_READAHEAD].value;
	swap = rules[KEY_SWAP_READAHEAD].value;
	*values = (struct policy_values){
		.readahead = mode_of(readahead),
		.readahead_bytes = is_fixed(readahead) ? readahead : 0,
		.readahead_min_bytes = rules[KEY_READAHEAD_MIN].value,
		.readahead_max_bytes = rules[KEY_READAHEAD_MAX].value,
		.prefetch = rules[KEY_PREFETCH].value,
		.prefetch_scattered = rules[KEY_PREFETCH_SCATTERED].value,
		.prefetch_trees = rules[KEY_PREFETCH_TREES].value,
		.prefetch_history = rules[KEY_PREFETCH_HISTORY].value,
		.latency_budget_ns = rules[KEY_LATENCY_BUDGET].value,
		.write_behind = (enum write_behind_mode)rules[KEY_WRITE_BEHIND].value,
		.write_behind_window_bytes = rules[KEY_WRITE_BEHIND_WINDOW].value,
		.write_behind_throttle = rules[KEY_WRITE_BEHIND_THROTTLE].value,
		.swap_readahead = mode_of(swap),
		.page_cluster = is_fixed(swap) ? (uint32_t)swap : 0,
	};
}
