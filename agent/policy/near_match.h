/* SPDX-License-Identifier: GPL-2.0-only */
/* Finds the cgroup that a [cgroup] section was probably meant for. */
#pragma once

#include "util/base.h"

/* Zero it before the first candidate. */
struct near_match {
	char path[PATH_MAX]; /* the best so far; empty while none is close */
	size_t distance;
};

/*
 * Keeps @cgroup in @match if it resembles the section's @pattern more than the earlier candidates
 * did. Both are in the form that policy_normalize_cgroup() gives.
 */
void near_match_offer(struct near_match *match, const char *pattern, const char *cgroup);
