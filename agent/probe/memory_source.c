/* SPDX-License-Identifier: GPL-2.0-only */
/* The source of memory_events.h. */
#include "probe/probe.h"
#include "probe/source.h"

static const struct probe_source reclaim = {
	.name = "reclaim",
	.purpose = "tell which memory limit makes programs read again",
};
REGISTER(sources, reclaim);

static const struct hook reclaim_hooks[] = { { "folio_reclaimed", "folio*" }, { 0 } };

static const struct hook_set reclaim_tracepoint = {
	.source = "reclaim",
	.description = "the mm_filemap_delete_from_page_cache tracepoint",
	.hooks = reclaim_hooks
};
REGISTER(hook_sets, reclaim_tracepoint);
