/* SPDX-License-Identifier: GPL-2.0-only */
/* libFuzzer's target for the policy parser: no input may crash it, or yield a senseless policy. */
#include <assert.h>
#include <string.h>

#include "policy/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_lookup(const struct policy *policy, const char *cgroup, const char *bdi)
{
	char text[SIZE_TEXT_BYTES], error[KEY_ERROR_BYTES];
	struct rule rules[KEY_COUNT];

	policy_explain(policy, &(struct policy_subject){ .cgroup = cgroup, .bdi = bdi }, rules);
	assert(rules[KEY_READAHEAD_MIN].value <= rules[KEY_READAHEAD_MAX].value);
	/* What --explain prints can be pasted back. */
	for (enum policy_key key = 0, same; key < KEY_COUNT; key++) {
		uint64_t value;
		int err = key_parse(key_name(key), key_format(key, rules[key].value, text), &same,
				    &value, error);

		assert(rules[key].source && !err && same == key && value == rules[key].value);
	}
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
		check_lookup(policy, "/system.slice/backup-a\\x2db.service", NULL);
		for (size_t i = 0; i < policy->cgroups.count; i++)
			check_lookup(policy, policy->cgroups.items[i].path, bdi[0]);
	}
	policy_free(policy);
	return 0;
}
