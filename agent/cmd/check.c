/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/command.h"
#include "policy/rules.h"
#include "probe/device.h"
#include "session/policy_source.h"
#include "util/log.h"
#include "util/text.h"

static void print_name(const char *before, const char *name, const char *after)
{
	char safe[4 * RULE_ORIGIN_BYTES];

	printf("%s%s%s", before, text_escape(safe, sizeof(safe), name, TEXT_TERMINAL), after);
}

/*
 * Prints every value or, if @usual is given, only those that come from a different line than in
 * @usual. Returns how many were printed.
 */
static int print_rules(const struct rule *rules, const struct rule *usual)
{
	char value[SIZE_TEXT_BYTES], origin[RULE_ORIGIN_BYTES];
	int count = 0;

	for (enum policy_key key = 0; key < KEY_COUNT; key++) {
		if (usual && rules[key].order == usual[key].order)
			continue;
		printf("  %-21s = %-10s", key_name(key), key_format(key, rules[key].value, value));
		print_name("  # ", rule_origin(origin, &rules[key]), "\n");
		count++;
	}
	return count;
}

static void explain_everywhere(const struct policy *policy, const char *cgroup)
{
	struct rule usual[KEY_COUNT], rules[KEY_COUNT];

	policy_explain(policy, &(struct policy_subject){ .cgroup = cgroup }, usual);
	print_name("cgroup ", cgroup, "\n");
	print_rules(usual, NULL);
	for (size_t i = 0; i < policy->devices.count; i++) {
		const struct section *device = &policy->devices.items[i];

		print_name("\non device ", device->path, " (");
		print_name("", device->bdis[0], ")\n");
		policy_explain(policy,
			       &(struct policy_subject){ .cgroup = cgroup, .bdi = device->bdis[0] },
			       rules);
		if (!print_rules(rules, usual))
			puts("  the same");
	}
}

/* Gives each absent device a placeholder bdi name, so that --explain covers its section too. */
static void bind_absent_devices(struct policy *policy)
{
	for (size_t i = 0; i < policy->devices.count; i++) {
		char name[1][EVENT_BDI_BYTES] = { 0 };

		snprintf(name[0], sizeof(name[0]), "absent device %zu", i + 1);
		if (!policy->devices.items[i].bdis_count)
			policy_bind_device(policy, i, name, 1);
	}
}

static int explain_on_device(const struct policy *policy, const char *cgroup, const char *path)
{
	char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
	int count = device_resolve(path, bdis);
	struct rule rules[KEY_COUNT];

	if (count < 0) {
		log_error("--device %s: %s", path,
			  count == -ENODEV ? "it has no readahead setting" : strerror(-count));
		return EXIT_USAGE;
	}
	policy_explain(policy, &(struct policy_subject){ .cgroup = cgroup, .bdi = bdis[0] }, rules);
	print_name("cgroup ", cgroup, "");
	print_name(" on device ", path, " (");
	for (int i = 0; i < count; i++)
		printf("%s%s", bdis[i], i + 1 < count ? " " : ")\n");
	print_rules(rules, NULL);
	return EXIT_SUCCESS;
}

static int explain(struct policy *policy, const struct options *options)
{
	int status = EXIT_SUCCESS;
	char cgroup[PATH_MAX];

	text_copy(cgroup, sizeof(cgroup), options->explain);
	if (policy_normalize_cgroup(cgroup) < 0) {
		log_error(
			"--explain takes a cgroup's path from the root, such as /system.slice/db.service, not '%s'",
			options->explain);
		return EXIT_USAGE;
	}
	if (!*cgroup)
		text_copy(cgroup, sizeof(cgroup), "/");
	for (size_t i = 0; !status && i < options->devices.count; i++)
		status = explain_on_device(policy, cgroup, options->devices.values[i]);
	if (!options->devices.count) {
		bind_absent_devices(policy);
		explain_everywhere(policy, cgroup);
	}
	return status;
}

static const char *plural(size_t count)
{
	return count == 1 ? "" : "s";
}

static int run_check(const struct options *options)
{
	struct policy *policy;
	int status;

	if (options->devices.count && !options->explain) {
		log_error("--device needs --explain CGROUP");
		return EXIT_USAGE;
	}
	status = policy_source_load(options, &policy);
	if (status)
		return status;
	if (options->explain)
		status = explain(policy, options);
	else
		printf("The policy is valid: %zu file%s, %zu cgroup section%s, %zu device section%s.\n",
		       policy->files_count, plural(policy->files_count), policy->cgroups.count,
		       plural(policy->cgroups.count), policy->devices.count,
		       plural(policy->devices.count));
	policy_free(policy);
	return status;
}

static const struct command check_command = {
	.name = "check",
	.summary = "validate the policy, or explain it for one cgroup",
	.examples = "  pagepilot check\n"
		    "  pagepilot check --config-dir ./policy.d\n"
		    "  pagepilot check --explain /system.slice/backup.service --device /srv\n",
	.options = OPT_POLICY | OPT_EXPLAIN | OPT_DEVICE,
	.run = run_check,
};
REGISTER(commands, check_command);
