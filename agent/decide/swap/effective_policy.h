/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What policy and scope allow for vm.page-cluster. The value is machine-wide, so the result
 * combines the policies of each device with swap on it and of each cgroup that has recently swapped
 * in. Where they differ, `keep` wins, then the smallest fixed value, then `auto`.
 */
#pragma once

#include "decide/context.h"
#include "track/swap.h"

struct swap_policy {
	enum tuning_mode mode;
	uint32_t page_cluster; /* with TUNING_FIXED */
	const char *why; /* static; with TUNING_KEEP and TUNING_FIXED */
};

/* Returns the combined policy. Call it only while swap_is_located(). */
struct swap_policy swap_policy_in_force(const struct decide_context *decide,
					const struct swap *swap);
