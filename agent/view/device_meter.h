/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * How busy a device is against its learned limits, as one line of text. A tilde marks a limit that
 * has not been measured, and a percentage that rests on one.
 */
#pragma once

#include "view/listing.h"

#define METER_BYTES 256
/* A disk that is at least this busy is shown as saturated. */
#define METER_FULL_PERCENT 90

/* Writes the device's name, a bar, and @load against each limit. The name is not escaped. */
void device_meter(char out[METER_BYTES], const struct snapshot_device *device,
		  const struct device_load *load);

/* Fills a cell with the percentage of the bar, and returns the next cell. */
struct cell *cell_busy(struct cell *cell, const struct snapshot_device *device,
		       const struct device_load *load);

/*
 * Returns the devices as a NULL-terminated array, which the caller frees, or NULL without memory.
 * The busiest come first: over the whole observation if @overall, and else at present.
 */
const struct snapshot_device **device_meters_rank(const struct snapshot *snapshot, bool overall);

/* Prints the mean load of the busiest devices that have done anything. Returns 0 or -ENOMEM. */
int device_meters_print(FILE *out, const struct snapshot *snapshot, size_t max_devices);
