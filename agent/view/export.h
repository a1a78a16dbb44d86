/* SPDX-License-Identifier: GPL-2.0-only */
/* A snapshot's findings as static rules. No name gets into a rule unless it is known to be inert.
 */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* sys_block is /sys/block, to find names that outlast a reboot; NULL for a recording. */
void export_udev(FILE *out, const struct snapshot *snapshot, const char *sys_block);
void export_policy(FILE *out, const struct snapshot *snapshot);
