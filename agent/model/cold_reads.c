/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/cold_reads.h"

struct device_costs cold_costs(const struct device_model *model)
{
	const struct device_costs assumed = device_costs_of(&(struct device_model){ 0 });
	struct device_costs costs = device_costs_of(model);

	if (!model->bandwidth_bytes_per_s)
		costs.ns_per_byte = MIN(costs.ns_per_byte, assumed.ns_per_byte);
	if (!model->iops)
		costs.request_ns = 0;
	return costs;
}

double cold_miss_ns(const struct device_costs *costs, uint64_t bytes)
{
	/* A token bucket holds a series of reads to its rate, but adds nothing to each of them. */
	if (costs->allows_bursts)
		return MAX(costs->latency_ns + (double)bytes * costs->ns_per_byte,
			   costs->request_ns) +
		       costs->seek_ns;
	return costs->latency_ns + device_service_ns(costs, bytes, true);
}

double cold_stream_window_ns(const struct device_costs *costs, uint64_t window_bytes)
{
	double service_ns = device_service_ns(costs, window_bytes, false);

	/* The kernel keeps two windows in flight, so two arrive in each round trip at best. */
	return MAX((costs->latency_ns + service_ns) / 2, service_ns);
}

double cold_files_ns(const struct device_costs *costs, double miss_ns, double files, double bytes,
		     uint64_t window_bytes)
{
	/* A file's first window is about half of the limit. */
	double first_bytes = MIN(bytes, files * (double)window_bytes / 2);
	double later_windows = (bytes - first_bytes) / (double)MAX(window_bytes, 1);

	return files * miss_ns + first_bytes * costs->ns_per_byte +
	       later_windows * cold_stream_window_ns(costs, window_bytes);
}
