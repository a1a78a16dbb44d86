/* SPDX-License-Identifier: GPL-2.0-only */
/* The diagnosis: what in a snapshot costs time, the evidence for it, and the remedy. */
#pragma once

#include "track/snapshot.h"

enum finding_kind {
	FINDING_UNKNOWN, /* from a later release's daemon */
	FINDING_RANDOM_WASTE,
	FINDING_HUGE_READAHEAD,
	FINDING_WRONG_LAYER,
	FINDING_SMALL_WINDOW,
	FINDING_HARMFUL_HINT,
	FINDING_THRASHING,
	FINDING_DIRTY_BURST,
	FINDING_MIXED_DEVICE,
	FINDING_REVERSE,
	FINDING_STRIDED,
};

/* NULL past the last. */
const char *finding_kind_name(unsigned int kind);
