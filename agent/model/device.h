/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A storage device's cost model. The device serves one request at a time:
 *
 *   service time = max(1 / IOPS, bytes / bandwidth) + seek, if it does not follow the last request
 *
 * and each request then takes a fixed latency, which overlaps with other requests. A device that
 * serves requests in parallel has the same throughput and shorter queues, so for the delay that
 * neighbours see, this model is the worst case.
 */
#pragma once

#include "util/base.h"

/* The kernel's default read_ahead_kb. */
#define DEFAULT_WINDOW_BYTES (128 * KIB)

/* What has been measured of a device. A member is 0 until the load has shown it. */
struct device_model {
	uint64_t latency_ns; /* of a read on the idle device, less its service time */
	uint64_t iops; /* small scattered reads a second at saturation, seeks included */
	uint64_t seek_ns; /* also 0 for a device that does not seek */
	uint64_t bandwidth_bytes_per_s; /* at saturation, seeks excluded */
	uint64_t estimated_bytes_per_s; /* a cautious estimate, used until the bandwidth is known */
	/* A lone read is quicker than @iops allows, as under a token bucket. */
	bool allows_bursts;
};

/* A device_model in which every unmeasured member has been given an assumed value. */
struct device_costs {
	double latency_ns;
	double request_ns; /* the shortest service time, without a seek */
	double seek_ns;
	double ns_per_byte;
	bool allows_bursts;
};

/* Fills what has not been measured with the values of a typical network volume. */
struct device_costs device_costs_of(const struct device_model *model);

/*
 * The least time that each of a series of small scattered reads takes, by what has been measured.
 * Returns 0 until the latency has been.
 */
uint64_t device_small_read_ns(const struct device_model *model);

/* How long one request occupies the device. */
double device_service_ns(const struct device_costs *costs, uint64_t bytes, bool seeks);

/* The readahead window with which each of this many sequential streams gets the device's speed. */
uint64_t device_stream_window_bytes(const struct device_costs *costs, uint32_t streams);

/* The smallest window with which any number of streams get most of a seeking disk's bandwidth. */
uint64_t device_seek_window_bytes(const struct device_costs *costs);

/*
 * The largest window with which each of @streams streams still gets its turn at the device soon
 * enough.
 */
uint64_t device_largest_window_bytes(const struct device_costs *costs, uint32_t streams);

/*
 * The mean time that a small read queues behind @streams streams, if each of them consumes data
 * faster than the device delivers it.
 */
double device_queue_delay_ns(const struct device_costs *costs, uint64_t window_bytes,
			     uint32_t streams);

/* The largest window for which device_queue_delay_ns() is at most delay_ns; 0 if there is none. */
uint64_t device_window_within(const struct device_costs *costs, double delay_ns, uint32_t streams);

/* Rounds down to 4, 5, 6 or 7 times a power of two, so that few distinct windows are in use. */
uint64_t device_round_window(uint64_t bytes);
