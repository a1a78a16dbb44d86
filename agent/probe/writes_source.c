/* SPDX-License-Identifier: GPL-2.0-only */
/* The source of write_events.h. */
#include "probe/probe.h"
#include "probe/source.h"
#include "probe/write_query.h"

static void introduce(struct probe *probe, const struct event *event)
{
	if (event->type == EVENT_WRITER) {
		probe_name_device(probe, ((const struct writer_event *)event)->bdi);
	} else if (event->type == EVENT_WRITTEN || event->type == EVENT_UNWRITTEN) {
		const struct write_state *state = &((const struct written_event *)event)->state;

		if (!(state->flags & WRITE_FORGOTTEN))
			probe_name_cgroup(probe, state->cgroup_id, state->pid);
	}
}

static const struct probe_source writes = {
	.name = WRITES_SOURCE,
	.purpose = "follow writers",
	.on_request = true,
	.introduce = introduce,
};
REGISTER(sources, writes);

static const struct hook write_hooks[] = {
	{ "query_writer", NULL },
	{ "folio_dirtied", "folio*,address_space*" },
	{ 0 },
};

static const struct hook_set write_tracepoint = { WRITES_SOURCE,
						  "the writeback_dirty_folio tracepoint", 0,
						  write_hooks };
REGISTER(hook_sets, write_tracepoint);
