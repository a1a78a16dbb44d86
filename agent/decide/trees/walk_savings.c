/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/walk_savings.h"

#include "model/cold_reads.h"

void walk_savings_update(struct walk_savings *walk, struct decide_context *decide,
			 struct host_cgroup *cgroup, const char *bdi,
			 const struct tree_report *report)
{
	const struct host_device *device = host_device(decide->host, bdi);
	double unused_files = (double)minus(report->files, report->used_files);
	/*
	 * The worker sees whether data is used, but not whether a lookup is. So a lookup counts as
	 * used unless its file was prefetched and never read.
	 */
	double lookup_share = MAX(1 - unused_files / (double)MAX(report->inodes, 1), 0);
	struct device_costs costs;
	const struct device_model *model;
	double wait_ns;

	if (!device)
		return;
	model = &host_learner(decide->host, device)->model;
	costs = cold_costs(model);
	/*
	 * Each of the walker's first misses can include several reads, so miss_ns may be too high.
	 * It is therefore capped at the model's cost, except on a seeking disk, whose seek time the
	 * model may not know yet.
	 */
	if (model->latency_ns && !walk->seeks)
		walk->miss_ns = MIN(walk->miss_ns, cold_miss_ns(&costs, 0));
	wait_ns = lookup_share * (double)report->metadata_reads * walk->miss_ns +
		  cold_files_ns(&costs, walk->miss_ns, (double)report->used_files,
				(double)report->used_bytes, DEFAULT_WINDOW_BYTES);
	savings_add(decide, cgroup, wait_ns - walk->credited_ns);
	walk->credited_ns = wait_ns;
}
