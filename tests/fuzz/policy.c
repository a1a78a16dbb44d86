/* SPDX-License-Identifier: GPL-2.0-only */
/* libFuzzer's target for the policy parser: no input may crash it, or yield a senseless policy. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "policy/path_filter.h"
#include "policy/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_lookup(const struct policy *policy, struct policy_subject subject)
{
	char text[SIZE_TEXT_BYTES], error[KEY_ERROR_BYTES];
	struct rule rules[KEY_COUNT];

	policy_explain(policy, &subject, rules);
	assert(rules[KEY_READAHEAD_MIN].value <= rules[KEY_READAHEAD_MAX].value);
	/* What --explain prints can be pasted back. */
	for (enum policy_key key = 0, same; key < KEY_COUNT; key++) {
		uint64_t value;
		int err = key_parse(key_name(key), key_format(key, rules[key].value, text), &same,
				    &value, error);

		assert(rules[key].source && !err && same == key && value == rules[key].value);
	}
}

/* A worker's filter gives the same answer as a lookup. */
static void check_file(const struct policy *policy, const char *path, const char *bdi)
{
	struct policy_subject subject = {
		.cgroup = "/a", .bdi = bdi, .pod_namespace = "a", .pod = "b"
	};
	struct path_filter *filter = path_filter_new(policy, &subject, KEY_PREFETCH_TREES);
	struct policy_values values;

	subject.file = path;
	check_lookup(policy, subject);
	policy_lookup(policy, &subject, &values);
	assert(path_filter_allows(filter, path, false) == values.prefetch_trees);
	free(filter);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const char bdi[1][EVENT_BDI_BYTES] = { "8:0" };
	struct policy *policy = policy_new();
	char error[POLICY_ERROR_BYTES];

	if (policy_parse(policy, "f", (const char *)data, size, error) ||
	    policy_validate(policy, error)) {
		assert(!strncmp(error, "f:", 2) && error[2] >= '1' && error[2] <= '9');
	} else {
		for (size_t i = 0; policy_device_path(policy, i); i++)
			policy_bind_device(policy, i, bdi, 1);
		check_lookup(policy, (struct policy_subject){
					     .cgroup = "/system.slice/backup-a\\x2db.service" });
		check_lookup(policy,
			     (struct policy_subject){ .file = ".../a", .pod_unknown = true });
		for (size_t i = 0; i < policy->cgroups.count; i++)
			check_lookup(policy, (struct policy_subject){
						     .cgroup = policy->cgroups.items[i].path,
						     .bdi = bdi[0] });
		for (size_t i = 0; i < policy->file_sections.count; i++) {
			struct section *section = &policy->file_sections.items[i];

			policy_bind_file(section, "/a/[b]");
			check_file(policy, *section->path ? section->path : "/", bdi[0]);
		}
	}
	policy_free(policy);
	return 0;
}
