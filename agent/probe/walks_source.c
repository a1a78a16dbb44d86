/* SPDX-License-Identifier: GPL-2.0-only */
/* The source of walk_events.h. */
#include "probe/probe.h"
#include "probe/source.h"
#include "walk_events.h"

static void introduce(struct probe *probe, const struct event *event)
{
	const struct path_miss_event *miss = (const void *)event;

	if (event->type != EVENT_PATH_MISS)
		return;
	probe_name_device(probe, miss->bdi);
	probe_name_cgroup(probe, miss->walker.cgroup_id, miss->walker.lineage[0]);
}

static const struct probe_source walks = {
	.name = "trees",
	.purpose = "prefetch across files, or show walks that read only metadata",
	.introduce = introduce,
};
REGISTER(sources, walks);

static const struct hook walk_hooks[] = { { "path_missed", "bio*" }, { 0 } };

static const struct hook_set walk_tracepoint = { .source = "trees",
						 .description = "the block_bio_queue tracepoint",
						 .hooks = walk_hooks };
REGISTER(hook_sets, walk_tracepoint);
