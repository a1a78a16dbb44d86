/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/policy_off.h"

static struct policy_off look_up(const struct policy *policy, const struct policy_subject *subject)
{
	struct policy_values values;

	policy_lookup(policy, subject, &values);
	return (struct policy_off){ .readahead = values.readahead == TUNING_KEEP,
				    .prefetch = !values.prefetch,
				    .prefetch_scattered = !values.prefetch_scattered,
				    .prefetch_trees = !values.prefetch_trees,
				    .prefetch_history = !values.prefetch_history };
}

void policy_off_mark(const struct policy *policy, struct snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		struct snapshot_file *row = &snapshot->files[i];

		row->policy_off = look_up(
			policy, &(struct policy_subject){ .cgroup = row->cgroup, .bdi = row->bdi });
	}
	for (size_t i = 0; i < snapshot->walks_count; i++) {
		struct snapshot_walk *row = &snapshot->walks[i];

		row->policy_off = look_up(
			policy, &(struct policy_subject){ .cgroup = row->cgroup, .bdi = row->bdi });
	}
	for (size_t i = 0; i < snapshot->starts_count; i++) {
		struct snapshot_start *row = &snapshot->starts[i];

		row->policy_off = look_up(
			policy, &(struct policy_subject){ .cgroup = row->cgroup, .bdi = row->bdi });
	}
}
