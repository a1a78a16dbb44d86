/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/walk_savings.h"

#include "model/cold_reads.h"

void walk_savings_update(struct walk_savings *walk, struct decide_context *decide,
			 struct host_cgroup *cgroup, const char *bdi,
			 const struct tree_report *report)
{
	const struct host_device *device = host_device(decide->host, bdi);
	double used_share = report->fetched_bytes ?
				    (double)report->used_bytes / (double)report->fetched_bytes :
				    1;
	double unused_files = (1 - used_share) * (double)report->files;
	/* Only the use of data is seen, so a lookup counts as used unless its file went unread. */
	double lookup_share = MAX(1 - unused_files / (double)MAX(report->inodes, 1), 0);
	struct device_costs costs;
	double wait_ns;

	if (!device)
		return;
	costs = cold_costs(&host_learner(decide->host, device)->model);
	wait_ns = lookup_share * (double)report->metadata_reads * walk->miss_ns +
		  cold_files_ns(&costs, walk->miss_ns, used_share * (double)report->files,
				(double)report->used_bytes, DEFAULT_WINDOW_BYTES);
	savings_add(decide, cgroup, wait_ns - walk->credited_ns);
	walk->credited_ns = wait_ns;
}
