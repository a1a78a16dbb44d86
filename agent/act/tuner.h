/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Applies the readahead controller's changes. Each device has its own worker, so that a hung device
 * stalls no other.
 */
#pragma once

#include "act/journal.h"
#include "act/worker/worker.h"
#include "decide/readahead/tuning.h"

struct tuner {
	struct tuning_actor actor;
	struct tuning *tuning;
	struct journal *journal;
	struct workers *workers;
	struct table queues;
	bool journal_is_stale;
};

void tuner_init(struct tuner *tuner, struct tuning *tuning, struct journal *journal,
		struct workers *workers);
/* Stops the workers and drops queued jobs. Restores nothing: see undo.h. */
void tuner_release(struct tuner *tuner);
