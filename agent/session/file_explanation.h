/* SPDX-License-Identifier: GPL-2.0-only */
/* Fills in snapshot_file.tuning, by asking each controller that deals with single files. */
#pragma once

#include "decide/prefetch/prefetch.h"
#include "decide/prefetch/scattered.h"
#include "decide/readahead/tuning.h"

/* Gives each of the snapshot's files its sentence. Returns 0 or -ENOMEM. */
int file_explanations_add(const struct tuning *tuning, struct prefetch *prefetch,
			  const struct scattered *scattered, struct snapshot *snapshot);
