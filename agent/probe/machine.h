/* SPDX-License-Identifier: GPL-2.0-only */
/* Machine-wide facts from procfs. Each function fills everything but the event's head. */
#pragma once

#include "events.h"

void machine_describe(struct start_event *event);
void machine_measure(struct machine_event *event);
