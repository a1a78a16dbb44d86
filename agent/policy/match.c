/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds the policy line that decides each key. Sections are applied in this order: [default],
 * [device], [cgroup], and last the limits that [device] sections impose.
 */
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "policy/rules.h"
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

	if (strncmp(path, prefix, length) != 0 || (path[length] && path[length] != '/'))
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

static bool is_bound(const struct section *device, const char *bdi)
{
	for (size_t i = 0; bdi && i < device->bdis_count; i++)
		if (!strcmp(device->bdis[i], bdi))
			return true;
	return false;
}

/* Among sections of one kind, the deepest section wins. At equal depth, the later line wins. */
struct ranking {
	struct rule *rules;
	uint64_t ranks[KEY_COUNT];
};

static void apply_section(struct ranking *ranking, const struct section *section)
{
	for (enum policy_key key = 0; key < KEY_COUNT; key++) {
		const struct rule *rule = &section->rules[key];
		uint64_t rank = (uint64_t)section->depth << 32 | rule->order;

		if (rule->source && rank >= ranking->ranks[key]) {
			ranking->rules[key] = *rule;
			ranking->ranks[key] = rank;
		}
	}
}

static void apply_cgroups(const struct policy *policy, const char *name, struct ranking *ranking)
{
	for (size_t i = 0; i < policy->cgroups.count; i++)
		if (policy_section_covers(&policy->cgroups.items[i], name))
			apply_section(ranking, &policy->cgroups.items[i]);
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

void policy_explain(const struct policy *policy, const struct policy_subject *subject,
		    struct rule rules[KEY_COUNT])
{
	struct ranking devices = { .rules = rules }, cgroups = { .rules = rules };
	const char *cgroup = subject->cgroup, *bdi = subject->bdi;

	memcpy(rules, policy->defaults.rules, sizeof(policy->defaults.rules));
	for (size_t i = 0; i < policy->devices.count; i++)
		if (is_bound(&policy->devices.items[i], bdi))
			apply_section(&devices, &policy->devices.items[i]);
	if (cgroup && policy->cgroups.count) {
		char name[PATH_MAX];

		text_copy(name, sizeof(name), cgroup);
		normalize_name(name);
		apply_cgroups(policy, name, &cgroups);
	}
	apply_limits(&policy->devices, bdi, rules);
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

static int check_section(const struct policy *policy, const struct section *section, bool cgroup,
			 char *error)
{
	struct rule rules[KEY_COUNT];
	struct ranking ranking = { .rules = rules };

	/*
	 * Check a section only if it sets a minimum, or a cgroup's maximum. A device's maximum may
	 * be below another section's minimum, since its purpose is to lower what others ask for.
	 */
	if (!section->rules[KEY_READAHEAD_MIN].source &&
	    !(cgroup && section->rules[KEY_READAHEAD_MAX].source))
		return 0;
	memcpy(rules, policy->defaults.rules, sizeof(rules));
	apply_section(&ranking, section);
	if (cgroup)
		apply_cgroups(policy, section->path, &ranking);
	return check_bounds(rules, error);
}

int policy_validate(const struct policy *policy, char error[POLICY_ERROR_BYTES])
{
	int err = check_bounds(policy->defaults.rules, error);

	for (size_t i = 0; !err && i < policy->cgroups.count; i++)
		err = check_section(policy, &policy->cgroups.items[i], true, error);
	for (size_t i = 0; !err && i < policy->devices.count; i++)
		err = check_section(policy, &policy->devices.items[i], false, error);
	return err;
}
