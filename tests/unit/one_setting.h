/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include "decide/context.h"
#include "seeded.h"

/* Replaces *policy, as a reload does, with the built-in one and this KEY=VALUE. */
static inline void use_setting(struct decide_context *decide, struct policy **policy,
			       const char *setting)
{
	const struct policy_input input = { .settings = &setting, .settings_count = 1 };
	char error[POLICY_ERROR_BYTES];

	policy_free(*policy);
	assert_int_equal(policy_load(&input, policy, error), 0);
	decide->policy = *policy;
	decide->policy_generation++;
}
