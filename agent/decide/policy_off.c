/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/policy_off.h"

#include <string.h>

static struct policy_off look_up(const struct policy *policy, const struct snapshot *snapshot,
				 struct policy_subject subject)
{
	struct policy_values values;

	for (size_t i = 0; i < snapshot->cgroups_count; i++)
		if (!strcmp(snapshot->cgroups[i].path, subject.cgroup))
			policy_subject_set_pod(&subject, &snapshot->cgroups[i].names);
	policy_lookup(policy, &subject, &values);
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
		struct policy_subject subject = { row->cgroup, row->bdi, .file = row->path };

		row->policy_off = look_up(policy, snapshot, subject);
	}
	for (size_t i = 0; i < snapshot->walks_count; i++) {
		struct snapshot_walk *row = &snapshot->walks[i];
		struct policy_subject subject = { row->cgroup, row->bdi, .file = row->directory,
						  .is_directory = true };

		row->policy_off = look_up(policy, snapshot, subject);
	}
	for (size_t i = 0; i < snapshot->starts_count; i++) {
		struct snapshot_start *row = &snapshot->starts[i];
		struct policy_subject subject = { .cgroup = row->cgroup, .bdi = row->bdi };

		row->policy_off = look_up(policy, snapshot, subject);
	}
}
