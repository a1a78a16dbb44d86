/* SPDX-License-Identifier: GPL-2.0-only */
/* Machine-wide facts from procfs. */
#pragma once

#include "events.h"

#define BOOT_ID_BYTES 40

/* Reads the kernel's random ID for this boot. Returns 0 or -errno. */
int machine_boot_id(char id[BOOT_ID_BYTES]);

/* These two fill everything but the event's head. */
void machine_describe(struct start_event *event);
void machine_measure(struct machine_event *event);
