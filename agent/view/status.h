/* SPDX-License-Identifier: GPL-2.0-only */
/* What the daemon has changed, and what came of it, as text. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* Prints the daemon's health, the devices' speeds, its changes and what it prefetched. */
void status_print(FILE *out, const struct snapshot *snapshot);
