/* SPDX-License-Identifier: GPL-2.0-only */
/* The sources of read_events.h, on kernels that have tracepoints for them. */
#include "probe/probe.h"
#include "probe/source.h"
#include "read_events.h"

static void introduce(struct probe *probe, const struct event *event)
{
	if (event->type == EVENT_FILE) {
		const struct file_event *file = (const void *)event;

		probe_name_device(probe, file->bdi);
		probe_name_cgroup(probe, file->cgroup_id, file->pid);
	} else if (event->type == EVENT_WINDOW) {
		probe_name_cgroup(probe, ((const struct window_event *)event)->cgroup_id, 0);
	}
}

static const struct probe_source reads = {
	.name = "reads",
	.purpose = "follow readahead",
	.required = true,
	.introduce = introduce,
};
REGISTER(sources, reads);

/*
 * The hooks are attached in this order. Those for the later steps of a readahead come first, so
 * that an operation whose start is seen is also seen to its end.
 */
static const struct hook read_hooks[] = {
	{ "query_reads", NULL },
	{ "folio_evicted", "folio*" },
	{ "folio_added", "folio*" },
	{ "ra_order", "inode*,int,file_ra_state*" },
	{ "ra_unbounded", "inode*,int,int,int" },
	{ "async_ra", "inode*,int,file_ra_state*,int" },
	{ "sync_ra", "inode*,int,file_ra_state*,int" },
	{ "file_fault", "address_space*,int" },
	{ 0 },
};

static const struct hook_set read_tracepoints = { "reads", "the readahead tracepoints", 0,
						  read_hooks };
REGISTER(hook_sets, read_tracepoints);

static bool wants_accesses(const struct probe_setup *setup)
{
	return setup->accesses;
}

static const struct probe_source accesses = {
	.name = "accesses",
	.purpose = "record every access",
	.required = true,
	.wanted = wants_accesses,
};
REGISTER(sources, accesses);

static const struct hook access_hooks[] = {
	{ "access_read", "address_space*,int,int" },
	{ "access_around", "address_space*,int,int" },
	{ "access_fault", "address_space*,int" },
	{ 0 },
};

static const struct hook_set access_tracepoints = { "accesses", "the filemap tracepoints", 0,
						    access_hooks };
REGISTER(hook_sets, access_tracepoints);
