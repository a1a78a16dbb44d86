/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/swap/effective_policy.h"

/*
 * A cgroup's policy counts for this long after its last swap-in, so that the value does not
 * oscillate between bursts of swapping.
 */
#define CGROUP_MEMORY_NS (60 * NS_PER_S)

static struct swap_policy keep_because(const char *why)
{
	return (struct swap_policy){ .mode = TUNING_KEEP, .why = why };
}

static void merge_policy(struct swap_policy *effective, const struct policy *policy,
			 const struct host_cgroup *cgroup, const char *bdi)
{
	const struct policy_subject subject =
		cgroup ? decide_subject(cgroup, bdi) : (struct policy_subject){ .bdi = bdi };
	struct policy_values values;

	if (effective->mode == TUNING_KEEP)
		return;
	policy_lookup(policy, &subject, &values);
	if (values.swap_readahead == TUNING_KEEP)
		*effective =
			keep_because(cgroup ? "a cgroup that swaps in has swap_readahead = keep" :
					      "the policy has swap_readahead = keep");
	else if (values.swap_readahead == TUNING_FIXED &&
		 (effective->mode == TUNING_AUTO || values.page_cluster < effective->page_cluster))
		*effective = (struct swap_policy){
			TUNING_FIXED, values.page_cluster,
			cgroup ? "set by the policy of a cgroup that swaps in" : "set by the policy"
		};
}

static void merge_for_each_device(struct swap_policy *effective, const struct policy *policy,
				  const struct swap *swap, const struct host_cgroup *cgroup)
{
	for (size_t i = 0; i < swap->bdis_count; i++)
		merge_policy(effective, policy, cgroup, swap->bdis[i]);
	if (swap->unknown_areas || !swap->bdis_count)
		merge_policy(effective, policy, cgroup, NULL);
}

/* With --device, the host knows only the devices that were named. */
static bool has_area_in_scope(const struct swap *swap)
{
	for (size_t i = 0; i < swap->bdis_count; i++) {
		const struct host_device *device = host_device(swap->host, swap->bdis[i]);

		if (device && !(device->facts.flags & DEVICE_GONE))
			return true;
	}
	return false;
}

struct swap_policy swap_policy_in_force(const struct decide_context *decide,
					const struct swap *swap)
{
	struct swap_policy effective = { .mode = TUNING_AUTO };
	const struct host_cgroup *last_cgroup = NULL;
	const struct swapper *swapper;

	if (decide->paused)
		return keep_because(DECIDE_PAUSED_TEXT);
	if (decide->scoped_to_processes)
		return keep_because("it would reach beyond --pid and --cgroup");
	if (decide->scoped_to_devices && !has_area_in_scope(swap))
		return keep_because("no --device holds active swap");
	merge_for_each_device(&effective, decide->policy, swap, NULL);
	table_for_each(&swap->swappers, swapper) {
		if (swapper->cgroup == last_cgroup ||
		    swap->host->now_ns - swapper->last_ns > CGROUP_MEMORY_NS)
			continue;
		last_cgroup = swapper->cgroup;
		merge_for_each_device(&effective, decide->policy, swap, last_cgroup);
	}
	if (effective.mode != TUNING_AUTO)
		return effective;
	if (!swap->state.areas)
		return keep_because("there is no active swap");
	if (swap->memory_areas >= swap->state.areas)
		return keep_because("all swap is on zram, where nothing waits for a disk");
	return effective;
}
