/* SPDX-License-Identifier: GPL-2.0-only */
/* The sources of io_events.h: samples of disks' requests, and threads' waiting time. */
#include <bpf/bpf.h>
#include <stdlib.h>

#include "io_events.h"
#include "probe/probe.h"
#include "probe/source.h"
#include "util/table.h"

struct requests_state {
	struct probe *probe;
	struct table watched; /* the keys that have been put into the map watched_disks */
};

static void watch_disk(struct requests_state *state, const char *bdi)
{
	const struct watched_disk fresh = { 0 };
	char *rest;
	uint64_t key = strtoull(bdi, &rest, 10) << 32;

	if (*rest != ':')
		return;
	key |= strtoull(rest + 1, NULL, 10);
	if (!table_find(&state->watched, key) &&
	    !bpf_map_update_elem(probe_map_fd(state->probe, "watched_disks"), &key, &fresh,
				 BPF_ANY))
		table_add(&state->watched, key, sizeof(struct table_node));
}

static void watch_device(const struct device_event *device, void *state)
{
	if (device->flags & DEVICE_BLOCK)
		watch_disk(state, device->bdi);
	watch_disk(state, device->lower_bdi);
}

/* Without --device, BPF watches every disk by itself. */
static void tick(struct probe *probe, void *context, bool last UNUSED)
{
	struct requests_state *state = context;

	state->probe = probe;
	if (probe_has_device_scope(probe))
		probe_for_each_device(probe, watch_device, state);
}

static void stop(void *context)
{
	table_clear(&((struct requests_state *)context)->watched);
}

static const struct probe_source requests = {
	.name = "devices",
	.purpose = "measure devices",
	.tick = tick,
	.stop = stop,
	.state_size = sizeof(struct requests_state),
};
REGISTER(sources, requests);

static const struct hook request_hooks[] = { { "request_completed", "request*,int,int" }, { 0 } };

static const struct hook_set request_tracepoint = { .source = "devices",
						    .description =
							    "the block_rq_complete tracepoint",
						    .hooks = request_hooks };
REGISTER(hook_sets, request_tracepoint);

static void name_cgroup(struct probe *probe, const struct event *event)
{
	const struct wait_event *wait = (const void *)event;

	if (event->type == EVENT_WAIT)
		probe_name_cgroup(probe, wait->cgroup_id, wait->pid);
}

static const struct probe_source waits = {
	.name = "neighbours",
	.purpose = "measure waiting time, or notice O_DIRECT and fsync",
	.introduce = name_cgroup,
};
REGISTER(sources, waits);

static const struct hook wait_hooks[] = {
	{ "writer_paused", "bdi_writeback*,..." },
	{ "task_switched", "int,task_struct*,task_struct*,int" },
	{ "thread_exited", "task_struct*,..." },
	{ "bio_queued", "bio*" },
	{ 0 },
};

static const struct hook_set wait_tracepoints = {
	.source = "neighbours",
	.description = "the block_bio_queue and sched tracepoints",
	.hooks = wait_hooks
};
REGISTER(hook_sets, wait_tracepoints);
