/* SPDX-License-Identifier: GPL-2.0-only */
/* A bound on a device's dirty memory, which the kernel enforces by making its writers wait. */
#pragma once

#include "act/journal.h"

/*
 * Each returns the errors of act/knob.h. After a failure to set it, nothing is left changed.
 * *bytes is raised to the lowest limit that works on this machine.
 */
int dirty_limit_set(struct journal *journal, const char *bdi, uint64_t identity, uint64_t *bytes);
int dirty_limit_check(struct journal *journal, const char *bdi);
int dirty_limit_reset(struct journal *journal, const char *bdi);
