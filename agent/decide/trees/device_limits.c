/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/device_limits.h"

#include "decide/budget.h"
#include "model/prefetch_cost.h"

/*
 * Minimum queue depths while no other program uses the device. A model that has never seen the
 * device saturated would allow too few requests.
 */
#define LEAST_REQUESTS_IN_FLIGHT 32
#define LEAST_SEEKS_IN_FLIGHT 4
#define LEAST_SEEK_NS (2 * NS_PER_MS)
/*
 * The bandwidths assumed until one has been measured: those of a slow volume and of a slow hard
 * disk.
 */
#define LEAST_BYTES_PER_S (250 * MIB)
#define LEAST_SEEKING_BYTES_PER_S (100 * MIB)

/*
 * A lone walker does not saturate the device, so the model may know neither the seek time nor the
 * bandwidth yet. Estimates are filled in for those.
 */
static void describe_device(uint64_t seek_ns, const struct device_model *model,
			    struct tree_limits *limits)
{
	struct device_costs costs = device_costs_of(model);
	uint64_t least_bytes_per_s;

	if (seek_ns && costs.seek_ns < LEAST_SEEK_NS)
		costs.seek_ns = (double)seek_ns;
	limits->seeks = costs.seek_ns >= LEAST_SEEK_NS;
	least_bytes_per_s = limits->seeks ? LEAST_SEEKING_BYTES_PER_S : LEAST_BYTES_PER_S;
	if (!model->bandwidth_bytes_per_s)
		costs.ns_per_byte =
			MIN(costs.ns_per_byte, (double)NS_PER_S / (double)least_bytes_per_s);
	limits->bytes_per_s = (uint64_t)(NS_PER_S / costs.ns_per_byte);
	limits->request_bytes =
		MAX((uint64_t)(device_service_ns(&costs, 0, true) / costs.ns_per_byte), 4 * KIB);
}

struct tree_limits tree_device_limits(struct decide_context *decide,
				      const struct host_device *device, uint64_t seek_ns,
				      uint64_t budget_ns)
{
	const struct device_model *model = &host_learner(decide->host, device)->model;
	struct tree_limits limits = {
		.in_flight_bytes = budget_bulk_bytes(decide, device, budget_ns),
		.advice_bytes = MAX(host_advice_bytes(device), DEFAULT_WINDOW_BYTES),
		.set_wait_ns = PREFETCH_GUESSED_FILES_NS,
		.cpu_file_ns = PREFETCH_FILE_NS,
		.cpu_ns_per_byte = PREFETCH_NS_PER_BYTE,
	};

	describe_device(seek_ns, model, &limits);
	if (!limits.seeks && readahead_outruns_prefetch(model, device->facts.read_ahead_kb * KIB))
		limits.stream_bytes = DEFAULT_WINDOW_BYTES;
	if (budget_window_bytes(decide, device, BUDGET_BULK, 1, budget_ns) != UINT64_MAX)
		/* The budget was computed from the model's request cost, so use that cost too. */
		limits.request_bytes = MAX(budget_request_bytes(decide, device, 0), 4 * KIB);
	else
		limits.in_flight_bytes =
			MAX(limits.in_flight_bytes,
			    limits.request_bytes * (limits.seeks ? LEAST_SEEKS_IN_FLIGHT :
								   LEAST_REQUESTS_IN_FLIGHT));
	return limits;
}
