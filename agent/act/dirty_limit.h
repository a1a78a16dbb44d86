/* SPDX-License-Identifier: GPL-2.0-only */
/* A bound on a device's dirty memory, which the kernel enforces by making its writers wait. */
#pragma once

#include "act/journal.h"

/*
 * Set the limit, check that nobody has overwritten it, and restore the original. Each returns 0 or
 * an error of act/knob.h. A failed dirty_limit_set() leaves nothing changed. *bytes is raised to
 * the lowest limit that works on this machine.
 */
int dirty_limit_set(struct journal *journal, const char *bdi, uint64_t identity, uint64_t *bytes);
int dirty_limit_check(struct journal *journal, const char *bdi);
int dirty_limit_reset(struct journal *journal, const char *bdi);
