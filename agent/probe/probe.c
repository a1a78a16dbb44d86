/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/probe.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "probe/loader.h"
#include "probe/machine.h"
#include "probe/names.h"
#include "probe/skips.h"
#include "util/log.h"

/* How old sysfs and procfs figures may get. Reading them is most of an idle agent's cost. */
#define BUSY_REFRESH_NS (250 * NS_PER_MS)
#define IDLE_REFRESH_NS (5 * NS_PER_S)
/*
 * The most records handled in one drain, so that a flood of events cannot starve timers and
 * signals. It is more than a full ring buffer holds.
 */
#define DRAIN_MAX_RECORDS (RING_BYTES / 32)

REGISTRY(sources);

struct probe {
	struct probe_setup setup;
	struct loader loader;
	struct names names;
	struct ring_buffer *ring;
	struct skips skips;
	uint64_t measured_ns;
	size_t drained;
	bool draining;
};

#define for_each_source(probe, loaded)                                  \
	for (struct loaded_source * (loaded) = (probe)->loader.sources; \
	     (loaded) < (probe)->loader.sources + (probe)->loader.count; (loaded)++)

static int take_record(void *context, void *data, size_t size UNUSED)
{
	struct probe *probe = context;

	for_each_source(probe, loaded)
		if (loaded->source->introduce)
			loaded->source->introduce(probe, data);
	probe->setup.sink(data, probe->setup.context);
	return ++probe->drained < DRAIN_MAX_RECORDS ? 0 : -EAGAIN;
}

static int fill_set(struct probe *probe, const char *map, const void *keys, size_t key_size,
		    size_t count)
{
	const uint8_t member = 1;
	int err = 0;

	for (size_t i = 0; i < count && !err; i++)
		err = bpf_map_update_elem(probe_map_fd(probe, map),
					  (const char *)keys + i * key_size, &member, BPF_ANY);
	return err;
}

static int load(struct probe *probe)
{
	const struct scope *scope = probe->setup.scope;
	const struct probe_config config = { .salt = probe->setup.salt,
					     .page_shift = (uint32_t)__builtin_ctz(getpagesize()),
					     .o_direct = O_DIRECT,
					     .scope_devices = scope->bdis_count > 0,
					     .scope_pids = scope->pids_count > 0,
					     .scope_cgroups = scope->cgroups_count > 0 };
	const struct probe_source *source;
	int err;

	registry_for_each(sources, source) {
		struct loaded_source *loaded;
		void *state;

		if (source->wanted && !source->wanted(&probe->setup))
			continue;
		state = calloc(1, source->state_size + 1);
		loaded = state ? loader_add_source(&probe->loader, source) : NULL;
		if (!loaded) {
			err = state ? -E2BIG : -ENOMEM;
			free(state);
			return err;
		}
		loaded->state = state;
	}
	err = loader_load(&probe->loader, &config) ?:
		      fill_set(probe, "scope_devices", scope->bdis, sizeof(*scope->bdis), scope->bdis_count) ?:
		      fill_set(probe, "scope_pids", scope->pids, sizeof(*scope->pids), scope->pids_count) ?:
		      fill_set(probe, "scope_cgroups", scope->cgroup_ids,
			       sizeof(*scope->cgroup_ids), scope->cgroups_count);
	if (err)
		return err;
	probe->ring = ring_buffer__new(probe_map_fd(probe, "ring"), take_record, probe, NULL);
	return probe->ring ? 0 : -errno;
}

static int attach(struct probe *probe, struct loaded_source *loaded)
{
	int err = loader_attach(&probe->loader, loaded);

	if (err && loaded->reason[0]) {
		log_at(loaded->source->required ? LOG_ERR : LOG_WARNING, "cannot %s: %s; %s",
		       loaded->source->purpose, loaded->reason, PROBE_KERNEL_REMEDY);
		loaded->reason[0] = '\0';
	}
	return err;
}

int probe_open(const struct probe_setup *setup, struct probe **result)
{
	const char *problem, *remedy;
	struct probe *probe;
	int err;

	if (!loader_has_privileges(&problem, &remedy) || !loader_has_btf(&problem, &remedy)) {
		log_error("%s; %s", problem, remedy);
		return -EPERM;
	}
	probe = calloc(1, sizeof(*probe));
	if (probe)
		probe->setup = *setup;
	err = probe ? load(probe) : -ENOMEM;
	if (err) {
		log_error("cannot load the BPF programs: %s; %s", loader_failure(err),
			  err == -EPERM ? "run as root on the host, without kernel lockdown" :
					  PROBE_KERNEL_REMEDY);
		goto fail;
	}
	for_each_source(probe, loaded) {
		err = loaded->source->on_request ? 0 : attach(probe, loaded);
		if (err && loaded->source->required)
			goto fail;
	}
	names_init(&probe->names, probe,
		   setup->scope->bdis_count ? probe_map_fd(probe, "scope_devices") : -1);
	/* Return to the system the memory of libbpf's copies of the kernel's BTF, now freed. */
	malloc_trim(0);
	*result = probe;
	return 0;
fail:
	probe_close(probe);
	return err;
}

void probe_close(struct probe *probe)
{
	if (!probe)
		return;
	for_each_source(probe, loaded) {
		if (loaded->source->stop)
			loaded->source->stop(loaded->state);
		free(loaded->state);
	}
	names_release(&probe->names);
	ring_buffer__free(probe->ring);
	loader_unload(&probe->loader);
	free(probe);
}

void probe_start(struct probe *probe)
{
	struct start_event start = { .flags = probe->setup.accesses ? START_ACCESSES : 0 };

	machine_describe(&start);
	probe_emit(probe, &start, EVENT_START, sizeof(start));
	for (size_t i = 0; i < probe->setup.scope->bdis_count; i++)
		probe_name_device(probe, probe->setup.scope->bdis[i].name);
	probe_tick(probe, true, false);
}

int probe_fd(const struct probe *probe)
{
	return probe_map_fd(probe, "ring");
}

void probe_drain(struct probe *probe)
{
	if (probe->draining)
		return;
	probe->draining = true;
	probe->drained = 0;
	ring_buffer__consume(probe->ring);
	probe->draining = false;
}

void probe_tick(struct probe *probe, bool busy, bool last)
{
	bool hurry = busy || !probe->setup.daemon;
	uint64_t max_age_ns = last ? 0 : hurry ? BUSY_REFRESH_NS : IDLE_REFRESH_NS;
	struct tick_event tick = { 0 };

	loader_count_tick(&probe->loader);
	names_refresh(&probe->names, max_age_ns);
	if (monotonic_ns() - probe->measured_ns >= max_age_ns) {
		struct machine_event machine = { 0 };

		machine_measure(&machine);
		probe_emit(probe, &machine, EVENT_MACHINE, sizeof(machine));
		probe->measured_ns = machine.head.time_ns;
	}
	for_each_source(probe, loaded)
		if (loaded->source->tick)
			loaded->source->tick(probe, loaded->state, last);
	skips_check(&probe->skips, &probe->loader, probe);
	tick.lost_events = loader_dropped_events(&probe->loader) + probe->skips.skipped_runs;
	probe_emit(probe, &tick, EVENT_TICK, sizeof(tick));
}

int probe_enable(struct probe *probe, const char *source, bool enabled)
{
	for_each_source(probe, loaded) {
		if (strcmp(loaded->source->name, source) != 0)
			continue;
		if (enabled)
			return attach(probe, loaded);
		loader_detach(loaded);
		return 0;
	}
	return -ENOENT;
}

void probe_emit(struct probe *probe, void *record, uint16_t type, size_t size)
{
	*(struct event *)record =
		(struct event){ .type = type, .size = (uint16_t)size, .time_ns = monotonic_ns() };
	probe->setup.sink(record, probe->setup.context);
}

void probe_name_device(struct probe *probe, const char *bdi)
{
	names_device(&probe->names, bdi);
}

void probe_name_cgroup(struct probe *probe, uint64_t cgroup_id, uint32_t pid)
{
	names_cgroup(&probe->names, cgroup_id, pid);
}

void probe_for_each_device(struct probe *probe,
			   void (*visit)(const struct device_event *device, void *context),
			   void *context)
{
	names_for_each_device(&probe->names, visit, context);
}

bool probe_has_device_scope(const struct probe *probe)
{
	return probe->setup.scope->bdis_count;
}

int probe_program_fd(const struct probe *probe, const char *name)
{
	return loader_program_fd(&probe->loader, name);
}

int probe_map_fd(const struct probe *probe, const char *name)
{
	return loader_map_fd(&probe->loader, name);
}

int probe_run(int program_fd, void *context, size_t size)
{
	struct bpf_test_run_opts run = { .sz = sizeof(run),
					 .ctx_in = context,
					 .ctx_size_in = (uint32_t)size };

	return bpf_prog_test_run_opts(program_fd, &run) ?: (int)run.retval;
}
