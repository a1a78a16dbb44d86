/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What policy and scope allow for vm.page-cluster. The value is machine-wide, so all whom it
 * reaches have a say: each device with swap on it, and each cgroup that has swapped in of late.
 * Among them `keep` comes first, then the smallest fixed value, then `auto`.
 */
#pragma once

#include "decide/context.h"
#include "track/swap.h"

struct swap_policy {
	enum tuning_mode mode;
	uint32_t page_cluster; /* with TUNING_FIXED */
	const char *why; /* static; with TUNING_KEEP and TUNING_FIXED */
};

/* The areas must have been located. */
struct swap_policy swap_policy_in_force(const struct decide_context *decide,
					const struct swap *swap);
