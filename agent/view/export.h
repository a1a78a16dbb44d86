/* SPDX-License-Identifier: GPL-2.0-only */
/* Exports findings as udev rules or a policy. No name is written where it could act as syntax. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* @sys_block is "/sys/block", where persistent disk identifiers are found; NULL for a recording. */
void export_udev(FILE *out, const struct snapshot *snapshot, const char *sys_block);
void export_policy(FILE *out, const struct snapshot *snapshot);
