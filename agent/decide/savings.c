/* SPDX-License-Identifier: GPL-2.0-only */
/* Sums the estimates, and follows the processes for which a worker reads in whole files. */
#include "decide/file_savings.h"
#include "io_events.h"
#include "model/cold_reads.h"
#include "track/waits.h"
#include "walk_events.h"

#define PROCESSES_MAX 1024
#define OVERLAPS_MAX 1024
/* A process counts as served for this long after it was noted: a little more than an idle tick. */
#define SERVED_NS (1100 * NS_PER_MS)
/* An amount of a day or more, or a NaN, can come only from damaged input, and is ignored. */
#define AMOUNT_LIMIT_NS (86400.0 * NS_PER_S)

struct served_process {
	struct table_node node; /* the key is its pid */
	uint64_t until_ns;
	uint64_t device_key; /* of the device that the worker reads, for which miss_ns holds */
	double miss_ns;
};

struct overlap {
	struct table_node node; /* the key is the table_key_of() of the file's path */
	double wait_ns[PRICINGS];
};

void savings_release(struct savings *savings)
{
	table_clear(&savings->processes);
	table_clear(&savings->files);
	table_clear(&savings->overlaps);
}

void savings_note_overlap(struct savings *savings, const char *path)
{
	uint64_t key = table_key_of(path);

	if (table_find(&savings->overlaps, key))
		return;
	if (table_count(&savings->overlaps) >= OVERLAPS_MAX)
		table_delete(&savings->overlaps, table_first(&savings->overlaps));
	table_add(&savings->overlaps, key, sizeof(struct overlap));
}

void savings_reset_overlap(struct savings *savings, const char *path)
{
	struct overlap *overlap = table_find(&savings->overlaps, table_key_of(path));

	if (overlap)
		overlap->wait_ns[PRICED_BY_MISSES] = overlap->wait_ns[PRICED_BY_REPLAY] = 0;
}

double savings_beyond_overlap_ns(struct savings *savings, const char *path,
				 enum savings_pricing pricing, double wait_ns)
{
	struct overlap *overlap = table_find(&savings->overlaps, table_key_of(path));
	double counted_ns;

	if (!overlap)
		return wait_ns;
	counted_ns = MAX(overlap->wait_ns[PRICED_BY_MISSES], overlap->wait_ns[PRICED_BY_REPLAY]);
	overlap->wait_ns[pricing] += wait_ns;
	return MAX(overlap->wait_ns[pricing] - counted_ns, 0);
}

void savings_add(struct decide_context *decide, struct host_cgroup *cgroup, double saved_ns)
{
	double size_ns = saved_ns < 0 ? -saved_ns : saved_ns;
	uint64_t amount_ns = size_ns < AMOUNT_LIMIT_NS ? (uint64_t)size_ns : 0, gain_ns;

	if (saved_ns < 0) {
		cgroup->unpaid_loss_ns += amount_ns;
		return;
	}
	gain_ns = minus(amount_ns, cgroup->unpaid_loss_ns);
	cgroup->unpaid_loss_ns = minus(cgroup->unpaid_loss_ns, amount_ns);
	cgroup->saved_ns += gain_ns;
	decide->savings.saved_ns += gain_ns;
}

void savings_add_by_id(struct decide_context *decide, uint64_t cgroup_id, double saved_ns)
{
	struct host_cgroup *cgroup = host_hold_cgroup(decide->host, cgroup_id);

	savings_add(decide, cgroup, saved_ns);
	host_drop_cgroup(cgroup);
}

void savings_note_process(struct decide_context *decide, uint32_t pid,
			  const struct host_device *device, double miss_ns)
{
	struct served_process *process = table_find(&decide->savings.processes, pid);

	if (decide->paused)
		return;
	if (!process && table_count(&decide->savings.processes) >= PROCESSES_MAX)
		table_delete(&decide->savings.processes, table_first(&decide->savings.processes));
	process = process ?: table_add(&decide->savings.processes, pid, sizeof(*process));
	if (!process)
		return;
	process->until_ns = decide->host->now_ns + SERVED_NS;
	process->device_key = device->node.key;
	process->miss_ns = miss_ns;
}

static const struct served_process *find_served(const struct decide_context *decide, uint32_t pid)
{
	const struct served_process *process = table_find(&decide->savings.processes, pid);

	return process && decide->host->now_ns < process->until_ns ? process : NULL;
}

/*
 * Every wait of a served process is counted as a loss, because a wait for a read that the worker
 * has in flight cannot be told from a wait for the process's own read. So each read of its own is
 * credited with what it would have cost anyway. A dry run counts the waits as gains, and each read
 * then takes away the time that the device needs for it.
 */
static void count_own_read(struct decide_context *decide, const struct served_process *process,
			   const struct host_device *device, uint64_t cgroup_id, uint64_t bytes,
			   bool streams)
{
	const struct device_costs costs = cold_costs(&host_learner(decide->host, device)->model);
	double saved_ns;

	if (decide->action_log.dry_run)
		saved_ns = -device_service_ns(&costs, bytes, false);
	else if (streams)
		saved_ns = cold_stream_window_ns(&costs, bytes);
	else if (device->node.key != process->device_key)
		saved_ns = cold_miss_ns(&costs, bytes);
	else
		saved_ns = process->miss_ns + (double)bytes * costs.ns_per_byte;
	savings_add_by_id(decide, cgroup_id, saved_ns);
}

void savings_window(struct decide_context *decide, struct read_file *file,
		    const struct window_event *window, uint32_t base_pages)
{
	const struct served_process *process = find_served(decide, file->pid);

	if (file_savings_window(decide, file, window, base_pages, process) || !process ||
	    !(window->flags & WINDOW_WAITS))
		return;
	count_own_read(decide, process, file->device, file->cgroup->node.key,
		       host_bytes(decide->host, file->counts.last_offer_pages),
		       window->trigger == TRIGGER_MARKER);
}

static void take_wait(struct decide_context *decide, struct reads *reads,
		      const struct wait_event *wait)
{
	struct read_file *file = table_find(&reads->files, wait->file_id);
	bool in_bulk = find_served(decide, wait->pid);

	/* The process may have waited for its worker's reads, which is no baseline for the file. */
	if (file && in_bulk)
		file->device->served_ns = decide->host->now_ns;
	if ((!file || !file_savings_wait(decide, file)) && in_bulk)
		savings_add_by_id(decide, wait->cgroup_id,
				  decide->action_log.dry_run ? (double)wait->wait_ns :
							       -(double)wait->wait_ns);
}

static void take_metadata_miss(struct decide_context *decide, const struct path_miss_event *miss)
{
	const struct served_process *process = find_served(decide, miss->walker.lineage[0]);
	const struct host_device *device = process ? host_device(decide->host, miss->bdi) : NULL;

	if (device)
		count_own_read(decide, process, device, miss->walker.cgroup_id, 0, false);
}

void savings_event(struct decide_context *decide, struct reads *reads, const struct event *event)
{
	const struct path_miss_event *miss = EVENT_AS(struct path_miss_event, event);
	const struct wait_event *wait = waits_as_wait(event);
	struct served_process *process;

	if (wait) {
		take_wait(decide, reads, wait);
	} else if (event->type == EVENT_PATH_MISS && miss && miss->kind != MISS_DATA) {
		take_metadata_miss(decide, miss);
	} else if (event->type == EVENT_TICK) {
		file_savings_tick(decide, reads);
		table_for_each(&decide->savings.processes, process)
			if (decide->host->now_ns >= process->until_ns)
				table_delete(&decide->savings.processes, process);
	}
}
