/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/walk_savings.h"

#include "model/cold_reads.h"

/* Only what is new is priced, so that a change in the device's speed does not reprice the past. */
static double take_rise(double *credited, double total)
{
	double rise = MAX(total - *credited, 0);

	*credited += rise;
	return rise;
}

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
	double cold_share =
		(double)minus(report->files, report->cached_files) / (double)MAX(report->files, 1);
	struct device_costs costs;
	const struct device_model *model;
	double lookups, files, bytes;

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
	lookups = take_rise(&walk->lookups, lookup_share * (double)report->metadata_reads);
	files = take_rise(&walk->files, cold_share * (double)report->used_files);
	bytes = take_rise(&walk->bytes, cold_share * (double)report->used_bytes);
	savings_add(decide, cgroup,
		    lookups * walk->miss_ns + cold_files_ns(&costs, walk->miss_ns, files, bytes,
							    DEFAULT_WINDOW_BYTES));
}
