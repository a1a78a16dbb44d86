/* SPDX-License-Identifier: GPL-2.0-only */
/* Sends each disk's count of O_DIRECT reads and flushes, so that a trial sees what they pay. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <stdlib.h>

#include "probe/probe.h"
#include "probe/source.h"
#include "read_events.h"
#include "util/table.h"
#include "util/text.h"

struct counter {
	struct table_node node;
	uint64_t requests;
};

struct direct_state {
	struct probe *probe;
	struct table counters;
	uint64_t *per_cpu;
	int cpus;
	int map_fd;
};

static void send_count(const struct device_event *device, void *context)
{
	struct direct_state *state = context;
	const char *disk = device->flags & DEVICE_BLOCK ? device->bdi : device->lower_bdi;
	struct direct_event event = { 0 };
	struct counter *counter;
	uint64_t key;
	char *minor;

	key = strtoull(disk, &minor, 10) << 32;
	if (*minor != ':')
		return;
	key |= strtoull(minor + 1, NULL, 10);
	if (bpf_map_lookup_elem(state->map_fd, &key, state->per_cpu)) {
		memset(state->per_cpu, 0, (size_t)state->cpus * sizeof(*state->per_cpu));
		bpf_map_update_elem(state->map_fd, &key, state->per_cpu, BPF_NOEXIST);
		return;
	}
	for (int cpu = 0; cpu < state->cpus; cpu++)
		event.requests += state->per_cpu[cpu];
	key = table_key_of(device->bdi);
	counter = table_find(&state->counters, key);
	/* By then most are of devices that have gone. The others' counts are only sent again. */
	if (!counter && table_count(&state->counters) >= EVENT_DEVICES_MAX)
		table_clear(&state->counters);
	counter = counter ?: table_add(&state->counters, key, sizeof(*counter));
	if (!counter || counter->requests == event.requests)
		return;
	counter->requests = event.requests;
	text_copy(event.bdi, sizeof(event.bdi), device->bdi);
	probe_emit(state->probe, &event, EVENT_DIRECT, sizeof(event));
}

static void tick(struct probe *probe, void *context, bool last UNUSED)
{
	struct direct_state *state = context;

	if (!state->probe) {
		state->probe = probe;
		state->map_fd = probe_map_fd(probe, "direct_requests");
		state->cpus = MAX(libbpf_num_possible_cpus(), 0);
		state->per_cpu = state->cpus ? calloc((size_t)state->cpus, sizeof(uint64_t)) : NULL;
	}
	if (state->per_cpu)
		probe_for_each_device(probe, send_count, state);
}

static void stop(void *context)
{
	struct direct_state *state = context;

	table_clear(&state->counters);
	free(state->per_cpu);
}

static bool wanted(const struct probe_setup *setup)
{
	return setup->steering;
}

static const struct probe_source direct = {
	.name = "neighbours",
	.purpose = "see what O_DIRECT and fsync pay for a larger window",
	.wanted = wanted,
	.tick = tick,
	.stop = stop,
	.state_size = sizeof(struct direct_state),
};
REGISTER(sources, direct);

static const struct hook direct_hooks[] = { { "direct_request", "bio*" }, { 0 } };

static const struct hook_set direct_tracepoint = { "neighbours", "the block_bio_queue tracepoint",
						   0, direct_hooks };
REGISTER(hook_sets, direct_tracepoint);
