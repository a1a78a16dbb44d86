/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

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

static void print_subject(const struct policy_subject *subject)
{
	const char *gap = "";

	if (subject->file) {
		print_name(subject->is_directory ? "directory " : "file ", subject->file, "");
		gap = " in ";
	}
	if (subject->pod) {
		printf("%s", gap);
		print_name("pod ", subject->pod_namespace, "/");
		print_name("", subject->pod, "");
		gap = " in ";
	}
	printf("%s", gap);
	print_name("cgroup ", subject->cgroup, "");
}

static void explain_everywhere(const struct policy *policy, struct policy_subject subject)
{
	struct rule usual[KEY_COUNT], rules[KEY_COUNT];

	policy_explain(policy, &subject, usual);
	print_subject(&subject);
	putchar('\n');
	print_rules(usual, NULL);
	for (size_t i = 0; i < policy->devices.count; i++) {
		const struct section *device = &policy->devices.items[i];

		print_name("\non device ", device->path, " (");
		print_name("", device->bdis[0], ")\n");
		subject.bdi = device->bdis[0];
		policy_explain(policy, &subject, rules);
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

/* Explains @subject on the device under @path, which may be the subject's own file. */
static int explain_on_device(const struct policy *policy, struct policy_subject subject,
			     const char *path)
{
	char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
	int count = device_resolve(path, bdis);
	struct rule rules[KEY_COUNT];

	if (count < 0) {
		log_error("--device %s: %s", path,
			  count == -ENODEV ? "it has no readahead setting" : strerror(-count));
		return EXIT_USAGE;
	}
	subject.bdi = bdis[0];
	policy_explain(policy, &subject, rules);
	print_subject(&subject);
	if (path == subject.file)
		printf(" on its device (");
	else
		print_name(" on device ", path, " (");
	for (int i = 0; i < count; i++)
		printf("%s%s", bdis[i], i + 1 < count ? " " : ")\n");
	print_rules(rules, NULL);
	return EXIT_SUCCESS;
}

/* The text that a policy_subject points to. */
struct subject_names {
	char cgroup[PATH_MAX];
	char file[PATH_MAX];
	struct container_names pod;
};

static bool name_cgroup(const char *given, char cgroup[PATH_MAX])
{
	text_copy(cgroup, PATH_MAX, given ?: "/");
	if (policy_normalize_cgroup(cgroup) < 0) {
		log_error(
			"--explain takes a cgroup's path from the root, such as /system.slice/db.service, not '%s'",
			given);
		return false;
	}
	if (!*cgroup)
		text_copy(cgroup, PATH_MAX, "/");
	return true;
}

static bool name_pod(const char *given, struct container_names *names)
{
	const char *slash = strchr(given, '/');

	if (!slash || slash == given || !slash[1] || strchr(slash + 1, '/')) {
		log_error("--pod takes NAMESPACE/NAME, such as shop/db-0, not '%s'", given);
		return false;
	}
	text_copy(names->pod_namespace,
		  MIN((size_t)(slash - given) + 1, sizeof(names->pod_namespace)), given);
	text_copy(names->pod, sizeof(names->pod), slash + 1);
	return true;
}

/*
 * Resolves the links in @given, since the agent matches resolved paths. An absolute path that does
 * not exist is kept as it is, since it may exist in a container.
 */
static bool name_file(const char *given, char file[PATH_MAX])
{
	if (realpath(given, file))
		return true;
	if (*given != '/') {
		log_error("--file %s: %s; give a path from the root for a file that is not here",
			  given, strerror(errno));
		return false;
	}
	text_copy(file, PATH_MAX, given);
	return true;
}

static int explain(struct policy *policy, const struct options *options)
{
	struct subject_names names = { 0 };
	struct policy_subject subject = { .cgroup = names.cgroup };
	char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
	int status = EXIT_SUCCESS;
	struct stat st;

	if (!name_cgroup(options->explain, names.cgroup) ||
	    (options->pod && !name_pod(options->pod, &names.pod)) ||
	    (options->file && !name_file(options->file, names.file)))
		return EXIT_USAGE;
	policy_subject_set_pod(&subject, &names.pod);
	if (subject.pod_unknown && policy_has_pods(policy))
		log_warn(
			"this cgroup's pod is not known, so the strictest values of all [pod] sections apply; name it with --pod");
	if (options->file) {
		subject.file = names.file;
		subject.is_directory = !stat(names.file, &st) && S_ISDIR(st.st_mode);
	}
	for (size_t i = 0; !status && i < options->devices.count; i++)
		status = explain_on_device(policy, subject, options->devices.values[i]);
	if (options->devices.count)
		return status;
	if (options->file && device_resolve(names.file, bdis) > 0)
		return explain_on_device(policy, subject, names.file);
	bind_absent_devices(policy);
	explain_everywhere(policy, subject);
	return EXIT_SUCCESS;
}

static const char *plural(size_t count)
{
	return count == 1 ? "" : "s";
}

static void print_summary(const struct policy *policy)
{
	printf("The policy is valid: %zu file%s, %zu cgroup section%s, %zu device section%s",
	       policy->files_count, plural(policy->files_count), policy->cgroups.count,
	       plural(policy->cgroups.count), policy->devices.count, plural(policy->devices.count));
	if (policy->pods.count)
		printf(", %zu pod section%s", policy->pods.count, plural(policy->pods.count));
	if (policy->file_sections.count)
		printf(", %zu file section%s", policy->file_sections.count,
		       plural(policy->file_sections.count));
	puts(".");
}

static int run_check(const struct options *options)
{
	bool explains = options->given & (OPT_EXPLAIN | OPT_FILE | OPT_POD);
	struct policy *policy;
	int status;

	if (options->devices.count && !explains) {
		log_error("--device needs --explain CGROUP, --pod or --file");
		return EXIT_USAGE;
	}
	status = policy_source_load(options, &policy);
	if (status)
		return status;
	if (explains)
		status = explain(policy, options);
	else
		print_summary(policy);
	policy_free(policy);
	return status;
}

static const struct command check_command = {
	.name = "check",
	.summary = "validate the policy, or explain it for a cgroup, pod or file",
	.examples = "  pagepilot check\n"
		    "  pagepilot check --config-dir ./policy.d\n"
		    "  pagepilot check --explain /system.slice/backup.service --device /srv\n"
		    "  pagepilot check --pod shop/db-0 --file /var/lib/vault/key\n",
	.options = OPT_POLICY | OPT_EXPLAIN | OPT_POD | OPT_FILE | OPT_DEVICE | OPT_HOST_ROOT,
	.run = run_check,
};
REGISTER(commands, check_command);
