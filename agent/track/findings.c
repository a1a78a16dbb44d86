/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/findings.h"

const char *finding_kind_name(unsigned int kind)
{
	static const char *const names[] = {
		[FINDING_UNKNOWN] = "unknown",
		[FINDING_RANDOM_WASTE] = "random-waste",
		[FINDING_HUGE_READAHEAD] = "huge-readahead",
		[FINDING_WRONG_LAYER] = "wrong-layer",
		[FINDING_SMALL_WINDOW] = "small-window",
		[FINDING_HARMFUL_HINT] = "harmful-hint",
		[FINDING_THRASHING] = "thrashing",
		[FINDING_DIRTY_BURST] = "dirty-burst",
		[FINDING_MIXED_DEVICE] = "mixed-device",
		[FINDING_REVERSE] = "reverse-reads",
		[FINDING_STRIDED] = "strided-reads",
	};

	return kind < ARRAY_SIZE(names) ? names[kind] : NULL;
}
