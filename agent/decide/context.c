/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/context.h"

#include <string.h>

int steering_snapshot(const struct steering *steering, struct snapshot *snapshot)
{
	snapshot->daemon = true;
	snapshot->dry_run = steering->ledger.dry_run;
	return ledger_snapshot(&steering->ledger, snapshot);
}

bool steering_has_gap(const struct steering *steering, uint64_t since_ns)
{
	return steering->host->last_loss_ns && steering->host->last_loss_ns >= since_ns;
}

const char *steering_cause(int err)
{
	if (err == STEERING_JOURNAL_FULL)
		return "the undo journal holds as many changes as it can";
	return strerror(-err);
}
