/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/host.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "util/container_names.h"
#include "util/text.h"

#define CUT_MARK "..."
/*
 * Once all cgroup paths together take this much memory, only the beginning of each new path is
 * stored. The beginning is what policies match.
 */
#define CGROUP_PATH_BUDGET_BYTES MIB
#define SHORT_CGROUP_PATH_BYTES 512

/*
 * When the kernel skips runs of a hook, measured rates are too low by about the share that was
 * skipped. A busy CPU skips a few percent all the time, before and during a trial alike. So a trial
 * is invalid only if more than one run in this many is skipped.
 */
#define SKIPPED_SHARE 10
/* Fewer skips are ignored: for a hook that seldom runs, one preemption can be a large share. */
#define SKIPPED_MIN_RUNS 16

static uint64_t device_key(const char *bdi)
{
	char name[EVENT_BDI_BYTES];

	text_copy(name, sizeof(name), bdi);
	return table_key_of(name);
}

struct host_device *host_device(const struct host *host, const char *bdi)
{
	return table_find(&host->devices, device_key(bdi));
}

uint64_t host_disk_key(const struct host *host, const char *bdi)
{
	const struct host_device *device = host_device(host, bdi);

	return device_key(device && device->facts.lower_bdi[0] ? device->facts.lower_bdi : bdi);
}

struct host_disk *host_get_disk(struct host *host, const char *bdi)
{
	uint64_t key = host_disk_key(host, bdi);
	struct host_disk *disk = table_find(&host->disks, key);

	if (!disk && table_count(&host->disks) >= EVENT_DEVICES_MAX)
		table_delete(&host->disks, table_first(&host->disks));
	return disk ?: table_add(&host->disks, key, sizeof(*disk));
}

const struct device_learner *host_learner(const struct host *host, const struct host_device *device)
{
	static const struct device_learner unknown;
	const struct host_disk *disk =
		table_find(&host->disks, host_disk_key(host, device->facts.bdi));

	return disk ? &disk->learner : &unknown;
}

static void take_request(struct host *host, const struct request_event *event)
{
	char bdi[EVENT_BDI_BYTES];
	struct host_disk *disk;

	snprintf(bdi, sizeof(bdi), "%u:%u", event->major, event->minor);
	disk = host_get_disk(host, bdi);
	if (!disk)
		return;
	/*
	 * At the disk's first request, discard what was estimated from readers' waits: it is not
	 * comparable with measurements of requests. What the history has restored stays.
	 */
	if (!disk->has_requests)
		device_forget_waits(&disk->learner);
	device_learn_request(
		&disk->learner,
		&(struct device_request){ .start_ns = event->start_ns,
					  .end_ns = event->head.time_ns,
					  .offset_bytes = event->sector * 512,
					  .bytes = event->bytes,
					  .first = (event->flags & REQUEST_FIRST) &&
						   (disk->has_requests ||
						    event->start_ns < host->start.head.time_ns) });
	disk->has_requests = true;
	load_take_request(&disk->load, event);
}

static void take_load(struct host *host, const struct load_event *event)
{
	struct host_disk *disk = host_get_disk(host, event->bdi);

	if (disk)
		load_take_counts(&disk->load, event);
}

static void forget_disk(struct host *host, const char *bdi)
{
	struct host_disk *disk = table_find(&host->disks, device_key(bdi));

	if (disk)
		table_delete(&host->disks, disk);
}

bool host_device_is_stale(const struct host *host, const struct host_device *device)
{
	return device->gone_at && host->departures - device->gone_at >= HOST_GONE_DEVICES_MAX / 2;
}

void host_forget_device(struct host *host, struct host_device *device)
{
	forget_disk(host, device->facts.bdi);
	host->gone_devices--;
	host->forgotten_devices++;
	table_delete(&host->devices, device);
}

static void note_presence(struct host *host, struct host_device *device, bool gone)
{
	if (gone && !device->gone_at) {
		device->gone_at = ++host->departures;
		host->gone_devices++;
	} else if (!gone && device->gone_at) {
		device->gone_at = 0;
		host->gone_devices--;
	}
}

static void take_device(struct host *host, const struct device_event *event)
{
	struct host_device *device = host_device(host, event->bdi);
	bool known = device;

	if (!known && table_count(&host->devices) < EVENT_DEVICES_MAX + HOST_GONE_DEVICES_MAX)
		device = table_add(&host->devices, device_key(event->bdi), sizeof(*device));
	if (!device)
		return;
	if (known && device->facts.identity != event->identity)
		forget_disk(host, event->bdi);
	if (!known || device->facts.identity != event->identity)
		device->first_read_bytes = event->read_bytes;
	note_presence(host, device, event->flags & DEVICE_GONE);
	device->facts = *event;
	device->facts.bdi[EVENT_BDI_BYTES - 1] = '\0';
	device->facts.disk[EVENT_BDI_BYTES - 1] = '\0';
	device->facts.lower_bdi[EVENT_BDI_BYTES - 1] = '\0';
}

static void free_cgroup_text(struct host_cgroup *cgroup)
{
	free(cgroup->path);
	free(cgroup->names);
	free(cgroup->label);
}

static void take_cgroup(struct host *host, const struct cgroup_event *event)
{
	size_t size = event->head.size - sizeof(*event);
	struct host_cgroup *cgroup;

	if (++host->namings % (EVENT_CGROUPS_NAMED / 4) == 0) {
		table_for_each(&host->cgroups, cgroup) {
			if (cgroup->holders ||
			    host->namings - cgroup->named_at <= EVENT_CGROUPS_NAMED)
				continue;
			host->cgroup_path_bytes -= strlen(cgroup->path ?: "");
			free_cgroup_text(cgroup);
			table_delete(&host->cgroups, cgroup);
		}
	}
	cgroup = table_find(&host->cgroups, event->cgroup_id) ?:
			 table_add(&host->cgroups, event->cgroup_id, sizeof(*cgroup));
	if (!cgroup)
		return;
	cgroup->named_at = host->namings;
	if (cgroup->path)
		return;
	if (host->cgroup_path_bytes >= CGROUP_PATH_BUDGET_BYTES)
		size = MIN(size, SHORT_CGROUP_PATH_BYTES);
	cgroup->path = strndup(event->path, size);
	host->cgroup_path_bytes += strlen(cgroup->path ?: "");
}

static void take_container(struct host *host, const struct container_event *event)
{
	struct host_cgroup *cgroup = table_find(&host->cgroups, event->cgroup_id);
	const struct container_names *given = &event->names;
	struct container_names *names;

	if (!cgroup)
		return;
	cgroup->pod_pending = !cgroup->names && (event->flags & CONTAINER_POD_PENDING);
	if (event->flags & CONTAINER_ENDED)
		cgroup->ended_ns = host_elapsed_ns(host);
	host->container_namings++;
	if (!container_is_named(given))
		return;
	names = cgroup->names ?: calloc(1, sizeof(*names));
	if (!names)
		return;
	text_copy(names->pod_namespace, sizeof(names->pod_namespace), given->pod_namespace);
	text_copy(names->pod, sizeof(names->pod), given->pod);
	text_copy(names->container, sizeof(names->container), given->container);
	cgroup->names = names;
	free(cgroup->label);
	cgroup->label = strdup(container_label(names));
}

static void take_skips(struct host *host, const struct skips_event *event)
{
	uint64_t skipped = event->recent_skipped_runs;

	host->skipped_runs = event->skipped_runs;
	if (skipped >= SKIPPED_MIN_RUNS && skipped > (event->recent_runs + skipped) / SKIPPED_SHARE)
		host->last_loss_ns = host->now_ns;
}

/*
 * A full ring buffer drops every event until the agent has caught up, so any drop at all
 * invalidates a running trial.
 */
static void take_tick(struct host *host, const struct tick_event *tick)
{
	uint64_t dropped_events = minus(tick->lost_events, host->skipped_runs);

	if (dropped_events != host->dropped_events)
		host->last_loss_ns = host->now_ns;
	host->dropped_events = dropped_events;
	host->lost_events = tick->lost_events;
}

void host_event(struct host *host, const struct event *event)
{
	host->now_ns = MAX(host->now_ns, event->time_ns);
	if (event->type == EVENT_START && event->size >= sizeof(host->start)) {
		memcpy(&host->start, event, sizeof(host->start));
	} else if (event->type == EVENT_TICK && event->size >= sizeof(struct tick_event)) {
		take_tick(host, (const void *)event);
	} else if (event->type == EVENT_SKIPS && event->size >= sizeof(struct skips_event)) {
		take_skips(host, (const void *)event);
	} else if (event->type == EVENT_MACHINE && event->size >= sizeof(host->machine)) {
		memcpy(&host->machine, event, sizeof(host->machine));
		host->peak_dirty_bytes =
			MAX(host->peak_dirty_bytes,
			    host->machine.dirty_bytes + host->machine.writeback_bytes);
	} else if (event->type == EVENT_DEVICE && event->size >= sizeof(struct device_event)) {
		take_device(host, (const void *)event);
	} else if (event->type == EVENT_CGROUP && event->size >= sizeof(struct cgroup_event)) {
		take_cgroup(host, (const void *)event);
	} else if (event->type == EVENT_CONTAINER &&
		   event->size >= sizeof(struct container_event)) {
		take_container(host, (const void *)event);
	} else if (event->type == EVENT_REQUEST && event->size >= sizeof(struct request_event)) {
		take_request(host, (const void *)event);
	} else if (event->type == EVENT_LOAD && event->size >= sizeof(struct load_event)) {
		take_load(host, (const void *)event);
	}
}

void host_release(struct host *host)
{
	struct host_cgroup *cgroup;

	table_for_each(&host->cgroups, cgroup)
		free_cgroup_text(cgroup);
	table_clear(&host->cgroups);
	table_clear(&host->disks);
	table_clear(&host->devices);
}

struct host_cgroup *host_hold_cgroup(struct host *host, uint64_t cgroup_id)
{
	struct host_cgroup *cgroup = table_find(&host->cgroups, cgroup_id) ?: &host->unnamed_cgroup;

	cgroup->holders++;
	return cgroup;
}

void host_drop_cgroup(struct host_cgroup *cgroup)
{
	if (cgroup)
		cgroup->holders--;
}

const char *host_cgroup_path(const struct host_cgroup *cgroup)
{
	return cgroup->path ?: "(unknown)";
}

const struct container_names *host_cgroup_names(const struct host_cgroup *cgroup)
{
	static const struct container_names none;

	return cgroup->names ?: &none;
}

const char *host_cgroup_label(const struct host_cgroup *cgroup)
{
	return cgroup->label ?: host_cgroup_path(cgroup);
}

char *host_join_path(const char *names, size_t size, bool cut)
{
	size_t prefix = cut ? strlen(CUT_MARK) : 0, end;
	char *path;

	while (size && names[size - 1])
		size--;
	end = prefix + size;
	path = calloc(1, end + 1);
	if (!path)
		return NULL;
	text_copy(path, prefix + 1, CUT_MARK);
	for (size_t next = 0; next < size; next++) {
		size_t length = strnlen(names + next, size - next);

		end -= length;
		memcpy(path + end, names + next, length);
		path[--end] = '/';
		next += length;
	}
	return path;
}

/*
 * Clamps negative totals to 0. When a file's process moves to another cgroup, the file can subtract
 * from the new cgroup's totals what it had added to the old one's.
 */
static struct read_totals without_negatives(struct read_totals totals)
{
	uint64_t *const fields[] = { &totals.used_bytes, &totals.unconsumed_bytes,
				     &totals.wasted_bytes, &totals.prefetch_used_bytes,
				     &totals.prefetch_wasted_bytes };

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (*fields[i] > INT64_MAX)
			*fields[i] = 0;
	return totals;
}

static int add_devices(const struct host *host, struct snapshot *snapshot)
{
	const struct host_device *device;

	table_for_each(&host->devices, device) {
		const struct device_event *facts = &device->facts;
		const struct host_disk *disk =
			table_find(&host->disks, host_disk_key(host, facts->bdi));
		struct snapshot_device *row = snapshot_append(snapshot, devices);

		if (!row)
			return -ENOMEM;
		text_copy(row->bdi, sizeof(row->bdi), facts->bdi);
		text_copy(row->disk, sizeof(row->disk), facts->disk);
		text_copy(row->lower_bdi, sizeof(row->lower_bdi), facts->lower_bdi);
		row->read_ahead_kb = facts->read_ahead_kb;
		row->lower_read_ahead_kb = facts->lower_read_ahead_kb;
		row->max_sectors_kb = facts->max_sectors_kb;
		row->lower_default = facts->flags & DEVICE_LOWER_DEFAULT;
		row->rotational = facts->flags & DEVICE_ROTATIONAL;
		row->block = facts->flags & DEVICE_BLOCK;
		row->thrashing_files = device->reads.thrashing_files;
		row->bytes_per_s = rate_per_s(&device->reads.rate, host->now_ns);
		row->disk_read_bytes = minus(facts->read_bytes, device->first_read_bytes);
		row->model = host_learner(host, device)->model;
		row->seek_known = device_seek_is_known(host_learner(host, device));
		row->reads = device->reads.totals;
		row->flushes = device->flushes;
		if (disk)
			load_describe(&disk->load, row);
	}
	return 0;
}

static int add_cgroups(const struct host *host, struct snapshot *snapshot)
{
	const struct host_cgroup *cgroup;

	table_for_each(&host->cgroups, cgroup) {
		struct snapshot_cgroup *row;

		/*
		 * A named cgroup is listed whenever something holds it, since other rows, such as a
		 * writer's, take their names from the cgroup's row.
		 */
		if (!(cgroup->label && cgroup->holders) && !cgroup->reads.totals.windows &&
		    !cgroup->wait_ns && !cgroup->swap_demand_pages && !cgroup->flushes.requests)
			continue;
		row = snapshot_append(snapshot, cgroups);
		if (!row)
			return -ENOMEM;
		row->id = cgroup->node.key;
		row->path = strdup(host_cgroup_path(cgroup));
		row->label = strdup(cgroup->label ?: "");
		if (!row->path || !row->label)
			return -ENOMEM;
		row->ended_ns = cgroup->ended_ns;
		row->names = *host_cgroup_names(cgroup);
		row->thrashing_files = cgroup->reads.thrashing_files;
		row->bytes_per_s = rate_per_s(&cgroup->reads.rate, host->now_ns);
		row->reads = without_negatives(cgroup->reads.totals);
		row->wait_ns = cgroup->wait_ns;
		row->saved_ns = cgroup->saved_ns;
		row->flushes = cgroup->flushes;
		row->swap_demand_pages = cgroup->swap_demand_pages;
		row->swap_readahead_pages = cgroup->swap_readahead_pages;
	}
	return 0;
}

int host_snapshot(const struct host *host, struct snapshot *snapshot)
{
	text_copy(snapshot->kernel, sizeof(snapshot->kernel), host->start.kernel);
	snapshot->page_bytes = (uint32_t)host_bytes(host, 1);
	snapshot->start_wall_ns = host->start.wall_ns;
	snapshot->elapsed_ns = host_elapsed_ns(host);
	snapshot->memory_bytes = host->start.memory_bytes;
	snapshot->lost_events = host->lost_events;
	snapshot->skipped_runs = host->skipped_runs;
	snapshot->forgotten_devices = host->forgotten_devices;
	snapshot->dirty_bytes = host->machine.dirty_bytes;
	snapshot->writeback_bytes = host->machine.writeback_bytes;
	snapshot->peak_dirty_bytes = host->peak_dirty_bytes;
	snapshot->agent_cpu_ns = host->machine.agent_cpu_ns;
	snapshot->agent_rss_bytes = host->machine.agent_rss_bytes;
	return add_devices(host, snapshot) ?: add_cgroups(host, snapshot);
}
