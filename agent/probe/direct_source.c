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
	uint64_t round; /* the last in which a device led to it */
	uint64_t requests;
};

struct direct_state {
	struct probe *probe;
	struct table disks; /* those in the map, under its keys */
	struct table sent; /* by bdi, since several can lie on one disk */
	uint64_t round;
	uint64_t *per_cpu;
	int cpus;
	int map_fd;
};

static struct counter *counter_of(struct table *table, uint64_t key)
{
	return table_find(table, key) ?: table_add(table, key, sizeof(struct counter));
}

static void read_disk(struct direct_state *state, struct counter *disk)
{
	disk->round = state->round;
	disk->requests = 0;
	if (bpf_map_lookup_elem(state->map_fd, &disk->node.key, state->per_cpu)) {
		memset(state->per_cpu, 0, (size_t)state->cpus * sizeof(*state->per_cpu));
		bpf_map_update_elem(state->map_fd, &disk->node.key, state->per_cpu, BPF_NOEXIST);
	}
	for (int cpu = 0; cpu < state->cpus; cpu++)
		disk->requests += state->per_cpu[cpu];
}

static void send_count(const struct device_event *device, void *context)
{
	struct direct_state *state = context;
	const char *number = device->flags & DEVICE_BLOCK ? device->bdi : device->lower_bdi;
	struct direct_event event = { 0 };
	struct counter *disk, *sent;
	uint64_t major;
	char *rest;

	major = strtoull(number, &rest, 10);
	if (*rest != ':' || (device->flags & DEVICE_GONE))
		return;
	disk = counter_of(&state->disks, major << 32 | strtoull(rest + 1, NULL, 10));
	sent = disk ? counter_of(&state->sent, table_key_of(device->bdi)) : NULL;
	if (!sent)
		return;
	if (disk->round != state->round)
		read_disk(state, disk);
	sent->round = state->round;
	if (sent->requests == disk->requests)
		return;
	event.requests = sent->requests = disk->requests;
	text_copy(event.bdi, sizeof(event.bdi), device->bdi);
	probe_emit(state->probe, &event, EVENT_DIRECT, sizeof(event));
}

static void drop_gone(struct direct_state *state)
{
	struct counter *counter;

	table_for_each(&state->disks, counter) {
		if (counter->round == state->round)
			continue;
		bpf_map_delete_elem(state->map_fd, &counter->node.key);
		table_delete(&state->disks, counter);
	}
	table_for_each(&state->sent, counter)
		if (counter->round != state->round)
			table_delete(&state->sent, counter);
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
	if (!state->per_cpu)
		return;
	state->round++;
	probe_for_each_device(probe, send_count, state);
	drop_gone(state);
}

static void stop(void *context)
{
	struct direct_state *state = context;

	table_clear(&state->disks);
	table_clear(&state->sent);
	free(state->per_cpu);
}

static bool wanted(const struct probe_setup *setup)
{
	return setup->daemon;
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
