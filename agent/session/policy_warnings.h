/* SPDX-License-Identifier: GPL-2.0-only */
/* Warnings about a valid policy that does less, or more, than its author may think. */
#pragma once

#include "policy/policy.h"

/* Logs skipped and empty files, and the values that do nothing or turn readahead off. */
void policy_warn_of_content(const struct policy *policy);

/*
 * Logs each [cgroup] section that matches no cgroup of this machine, and suggests the most similar
 * cgroup.
 */
void policy_warn_of_unmatched_cgroups(const struct policy *policy);
