/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* Prints the estimate of the waiting time saved: the total, and the cgroups that gained most. */
void savings_print(FILE *out, const struct snapshot *snapshot);
