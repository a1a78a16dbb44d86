/* SPDX-License-Identifier: GPL-2.0-only */
/* Says where in the policy a value was set. */
#pragma once

#include "policy/keys.h"
#include "policy/policy.h"

/*
 * Writes the origin of @key's value for @subject, such as "a [cgroup] section (10-db.conf:4)" or
 * "--set". Returns @out.
 */
char *policy_origin(const struct policy *policy, const struct policy_subject *subject,
		    enum policy_key key, char *out, size_t size);
