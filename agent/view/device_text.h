/* SPDX-License-Identifier: GPL-2.0-only */
/* What has been measured of each device, as text for `report` and `status`. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

/* Prints a heading and the model of each device that has been read, or nothing if none has. */
void device_models_print(FILE *out, const struct snapshot *snapshot);
