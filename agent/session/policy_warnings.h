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

/*
 * Sets @matched for each [pod] section that matches a pod in the kubelet's log directory below
 * @host_root. It can block. Returns 0 or -errno.
 */
int policy_match_pods(const struct policy *policy, const char *host_root, bool *matched);

/* Logs each [pod] section that policy_match_pods(), which returned @err, found no pod for. */
void policy_warn_of_unmatched_pods(const struct policy *policy, const bool *matched, int err);
