/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/context.h"

#include <string.h>

int decide_snapshot(const struct decide_context *decide, struct snapshot *snapshot)
{
	snapshot->daemon = true;
	snapshot->dry_run = decide->action_log.dry_run;
	return action_log_snapshot(&decide->action_log, snapshot);
}

bool decide_lost_events_since(const struct decide_context *decide, uint64_t since_ns)
{
	return decide->host->last_loss_ns && decide->host->last_loss_ns >= since_ns;
}

const char *decide_strerror(int err)
{
	if (err == DECIDE_JOURNAL_FULL)
		return "the undo journal holds as many changes as it can";
	return strerror(-err);
}
