/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/obstacle.h"

/* For this long after a loss of events, the reader's position and misses are not trusted. */
#define AFTER_LOSS_NS NS_PER_S

const char *prefetch_obstacle(const struct decide_context *decide, const struct read_file *file)
{
	if (!file->pid)
		return "its reader is not known";
	if (!file->state.max_pages)
		return "somebody has turned readahead off";
	if (file->state.flags & FILE_LEASED)
		return "the program holds a lease on it";
	if (file->device->facts.flags & DEVICE_GONE)
		return "its device is gone";
	if (decide_lost_events_since(decide, minus(decide->host->now_ns, AFTER_LOSS_NS)))
		return "events are being lost";
	return NULL;
}
