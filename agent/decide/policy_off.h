/* SPDX-License-Identifier: GPL-2.0-only */
/* Tells the findings which kinds of tuning the policy has turned off, and for whom. */
#pragma once

#include "policy/policy.h"
#include "track/snapshot.h"

/* Fills in policy_off for each of the snapshot's files, walks and starts. */
void policy_off_mark(const struct policy *policy, struct snapshot *snapshot);
