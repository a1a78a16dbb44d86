/* SPDX-License-Identifier: GPL-2.0-only */
#include "model/device.h"

/* A typical network volume. */
#define ASSUMED_LATENCY_NS NS_PER_MS
#define ASSUMED_IOPS 16000
#define ASSUMED_BYTES_PER_S 500000000
/*
 * In theory, bandwidth x latency bytes in flight saturate a device. That holds only if the reader
 * issues each request at once. A real reader allocates and copies pages between requests and is
 * scheduled late, and the kernel quadruples its window only while that is below a sixteenth of the
 * limit. So the window must be larger: throughput stops rising at about this multiple.
 */
#define HEADROOM 8
/* Streams that share a disk are each served at least this often, if seeks allow. */
#define ROUND_NS (500 * NS_PER_MS)
/*
 * A disk delivers three quarters of its bandwidth if each transfer lasts this many times as long as
 * a seek.
 */
#define FEWEST_SEEK_TIMES 3

struct device_costs device_costs_of(const struct device_model *model)
{
	uint64_t bytes_per_s = model->bandwidth_bytes_per_s	    ?:
				       model->estimated_bytes_per_s ?:
								      ASSUMED_BYTES_PER_S;

	return (struct device_costs){
		.latency_ns = (double)(model->latency_ns ?: ASSUMED_LATENCY_NS),
		.request_ns =
			(double)minus(NS_PER_S / (model->iops ?: ASSUMED_IOPS), model->seek_ns),
		.seek_ns = (double)model->seek_ns,
		.ns_per_byte = (double)NS_PER_S / (double)bytes_per_s,
		.allows_bursts = model->allows_bursts,
	};
}

uint64_t device_small_read_ns(const struct device_model *model)
{
	if (!model->latency_ns)
		return 0;
	return MAX(model->latency_ns + model->seek_ns, model->iops ? NS_PER_S / model->iops : 0);
}

double device_service_ns(const struct device_costs *costs, uint64_t bytes, bool seeks)
{
	return MAX(costs->request_ns, (double)bytes * costs->ns_per_byte) +
	       (seeks ? costs->seek_ns : 0);
}

uint64_t device_stream_window_bytes(const struct device_costs *costs, uint32_t streams)
{
	double round_trip_ns = costs->latency_ns + costs->request_ns;
	/*
	 * While one stream waits out the latency, the others keep the device busy, so each needs
	 * less headroom. But a single thread may be reading all of them in turn, so each window
	 * still covers two round trips.
	 */
	double transfer_ns = round_trip_ns * MAX((double)HEADROOM / MAX(streams, 1), 2) +
			     (streams > 1 ? HEADROOM * costs->seek_ns : 0);

	return MIN((uint64_t)MIN(transfer_ns / costs->ns_per_byte, (double)GIB),
		   device_largest_window_bytes(costs, streams));
}

uint64_t device_seek_window_bytes(const struct device_costs *costs)
{
	return (uint64_t)MIN(FEWEST_SEEK_TIMES * costs->seek_ns / costs->ns_per_byte, (double)GIB);
}

uint64_t device_largest_window_bytes(const struct device_costs *costs, uint32_t streams)
{
	double transfer_ns = MAX((double)ROUND_NS / MAX(streams, 1) - costs->seek_ns, 0);

	return MAX((uint64_t)MIN(transfer_ns / costs->ns_per_byte, (double)GIB),
		   device_seek_window_bytes(costs));
}

double device_queue_delay_ns(const struct device_costs *costs, uint64_t window_bytes,
			     uint32_t streams)
{
	/* The kernel keeps two windows in flight for a stream that waits. */
	double windows = 2.0 * streams, service_ns = device_service_ns(costs, window_bytes, true);
	double busy_share = MIN(1, windows * service_ns / (costs->latency_ns + service_ns));

	/*
	 * A new read waits for half of the window that is being served, on average, and for the
	 * queued windows. Those are the other windows in flight, less the ones that are only
	 * waiting out the latency.
	 */
	return busy_share * service_ns / 2 + MAX(0, (windows - 1) * service_ns - costs->latency_ns);
}

uint64_t device_window_within(const struct device_costs *costs, double delay_ns, uint32_t streams)
{
	uint64_t bytes = 0;

	for (uint64_t bit = GIB; bit >= 4 * KIB; bit /= 2)
		if (device_queue_delay_ns(costs, bytes + bit, streams) <= delay_ns)
			bytes += bit;
	return bytes;
}

uint64_t device_round_window(uint64_t bytes)
{
	int spare_bits = bytes < 8 ? 0 : 61 - __builtin_clzll(bytes);

	return bytes >> spare_bits << spare_bits;
}
