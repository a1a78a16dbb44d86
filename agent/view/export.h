/* SPDX-License-Identifier: GPL-2.0-only */
/* Findings as udev rules or policy. Names that could be parsed as syntax are never written. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* sys_block is /sys/block, to find names that outlast a reboot; NULL for a recording. */
void export_udev(FILE *out, const struct snapshot *snapshot, const char *sys_block);
void export_policy(FILE *out, const struct snapshot *snapshot);
