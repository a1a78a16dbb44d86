/* SPDX-License-Identifier: GPL-2.0-only */
/* How long a single thread waits for cold data when only the kernel's own readahead helps it. */
#pragma once

#include "model/device.h"

/*
 * The costs for the functions below. Unlike device_costs_of(), it charges little for what has not
 * been measured, since a pessimistic guess at the device would inflate what the agent claims to
 * save.
 */
struct device_costs cold_costs(const struct device_model *model);

/* The wait for a read that nothing has started in advance. */
double cold_miss_ns(const struct device_costs *costs, uint64_t bytes);

/* The wait for each window of a stream whose reader needs no time of its own. */
double cold_stream_window_ns(const struct device_costs *costs, uint64_t window_bytes);

/*
 * The wait for @files files of @bytes in all, each read from its start with windows of
 * @window_bytes. @miss_ns is the wait for a small read, which the first window of each file costs.
 */
double cold_files_ns(const struct device_costs *costs, double miss_ns, double files, double bytes,
		     uint64_t window_bytes);
