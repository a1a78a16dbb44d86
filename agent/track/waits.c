/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/waits.h"

#include <stdlib.h>

#include "io_events.h"
#include "util/text.h"

/* In waits_worth(), a process's waiting time counts half after this long without another wait. */
#define HALF_WORTH_NS (10 * NS_PER_S)
/* A process that exits within this time is short-lived. It covers a compiler's run on one file. */
#define SHORT_LIFE_NS (10 * NS_PER_S)
/* The number of active threads is averaged over at least this long, which is two ticks. */
#define SLICE_NS (100 * NS_PER_MS)
/*
 * The recent share of waiting is measured over a period of between one and two times this length.
 */
#define READING_NS (500 * NS_PER_MS)
/* After a pause this long, the recent share starts afresh. */
#define PAUSE_NS (2 * NS_PER_S)
/*
 * If a process has not waited for its top file in STALE_FILE_NS, any other file for which it has
 * waited NOTABLE_WAIT_NS replaces that file.
 */
#define STALE_FILE_NS (10 * NS_PER_S)
#define NOTABLE_WAIT_NS NS_PER_S

double waits_worth(uint64_t wait_ns, uint64_t idle_ns)
{
	return (double)wait_ns / (double)(HALF_WORTH_NS + idle_ns);
}

uint64_t waits_stall_ns(const struct wait_reading *from, const struct wait_reading *to)
{
	uint64_t elapsed_ns = to->time_ns - from->time_ns, wait_ns = to->wait_ns - from->wait_ns;
	uint64_t active_ns = wait_ns + to->running_ns - from->running_ns;

	if (active_ns <= elapsed_ns || wait_ns > active_ns)
		return wait_ns;
	return (uint64_t)((double)elapsed_ns * ((double)wait_ns / (double)active_ns));
}

uint64_t waits_process_stall_ns(const struct waiting_process *process)
{
	return process->stall_ns + waits_stall_ns(&process->settled, &process->latest);
}

uint64_t waits_program_key(const struct waiting_process *process)
{
	return table_key_pair(table_key_of(process->comm), process->cgroup->node.key);
}

bool waits_was_short_lived(const struct waiting_process *process)
{
	return process->exit_ns && minus(process->exit_ns, process->start_ns) < SHORT_LIFE_NS;
}

uint64_t waits_process_time_ns(const struct waits *waits, const struct waiting_process *process)
{
	const struct host *host = waits->reads->host;
	uint64_t start_ns = process->first_wait_ns, end_ns = process->latest.time_ns;

	if (process->start_ns) {
		start_ns = MAX(process->start_ns, host->start.head.time_ns);
		end_ns = process->exit_ns ?: host->now_ns;
	}
	return minus(end_ns, start_ns);
}

static void forget(struct waits *waits, struct waiting_process *process)
{
	host_drop_cgroup(process->cgroup);
	table_delete(&waits->processes, process);
}

static void add_to_program(struct waits *waits, const struct waiting_process *process)
{
	uint64_t key = waits_program_key(process);
	struct waiting_program *program = table_find(&waits->programs, key);

	if (!program && table_count(&waits->programs) >= WAITING_PROGRAMS_MAX)
		table_delete(&waits->programs, table_first(&waits->programs));
	program = program ?: table_add(&waits->programs, key, sizeof(*program));
	if (!program)
		return;
	program->count++;
	program->wait_ns += process->latest.wait_ns;
	program->direct_wait_ns += process->direct_wait_ns;
	program->time_ns += waits_process_time_ns(waits, process);
	program->stall_ns += waits_process_stall_ns(process);
	program->files += process->files;
}

static int by_worth(const void *left, const void *right)
{
	const struct waiting_process *a = *(void *const *)left, *b = *(void *const *)right;

	return (a->worth < b->worth) - (a->worth > b->worth) ?:
		       (a->node.key > b->node.key) - (a->node.key < b->node.key);
}

/*
 * Drops a quarter of the table at once, so that a flood of short-lived processes causes only one
 * sort for every thousand of them. Returns whether there is now space.
 */
static bool trim(struct waits *waits)
{
	struct waiting_process *process;
	void **ranking;

	table_for_each(&waits->processes, process)
		process->worth = waits_worth(process->latest.wait_ns,
					     waits->reads->host->now_ns - process->latest.time_ns);
	ranking = table_sorted(&waits->processes, by_worth);
	for (size_t i = WAITING_PROCESSES_MAX * 3 / 4; ranking && ranking[i]; i++) {
		if (waits_was_short_lived(ranking[i]))
			add_to_program(waits, ranking[i]);
		forget(waits, ranking[i]);
		waits->forgotten_processes++;
	}
	free(ranking);
	return table_count(&waits->processes) < WAITING_PROCESSES_MAX;
}

/* A process that moves to another cgroup gets a new row, so that each cgroup's sum is right. */
static struct waiting_process *process_of(struct waits *waits, const struct wait_event *event)
{
	uint64_t key = table_key_pair(event->process_id, event->cgroup_id);
	struct waiting_process *process = table_find(&waits->processes, key);

	if (process || (table_count(&waits->processes) >= WAITING_PROCESSES_MAX && !trim(waits)))
		return process;
	process = table_add(&waits->processes, key, sizeof(*process));
	if (!process)
		return NULL;
	process->cgroup = host_hold_cgroup(waits->reads->host, event->cgroup_id);
	process->first_wait_ns = minus(waits->reads->host->now_ns, event->wait_ns);
	process->settled.time_ns = process->first_wait_ns;
	return process;
}

static void learn_from_wait(struct host *host, const struct read_file *file,
			    const struct wait_event *event)
{
	const struct host_device *device = file->device;
	struct host_disk *disk = host_get_disk(host, device->facts.bdi);

	if (disk && !disk->has_requests)
		device_learn_wait(&disk->learner, event->wait_ns / event->waits,
				  rate_per_s(&device->reads.rate, host->now_ns));
}

static void settle(struct waiting_process *process)
{
	process->stall_ns = waits_process_stall_ns(process);
	process->settled = process->latest;
}

static void add_wait(struct waiting_process *process, uint64_t now_ns, uint64_t wait_ns)
{
	struct wait_reading *latest = &process->latest, *earlier = process->earlier;

	process->interval_ns = now_ns - latest->time_ns;
	/*
	 * Close the previous burst of waits first. Averaging it over the idle time that followed
	 * would hide how many threads took part.
	 */
	if (latest->time_ns && process->interval_ns > SLICE_NS + wait_ns)
		settle(process);
	if (!latest->time_ns || process->interval_ns > PAUSE_NS + wait_ns) {
		process->interval_ns = 0;
		latest->time_ns = minus(now_ns, wait_ns);
		earlier[0] = earlier[1] = *latest;
	}
	latest->time_ns = now_ns;
	latest->wait_ns += wait_ns;
	if (now_ns - earlier[1].time_ns >= READING_NS) {
		earlier[0] = earlier[1];
		earlier[1] = *latest;
	}
}

static void rank_file(struct waiting_process *process, const struct read_file *file)
{
	bool stale = process->latest.time_ns - process->file_last_ns >= STALE_FILE_NS;

	if (file->counts.wait_ns < process->file_wait_ns &&
	    !(stale && file->counts.wait_ns >= NOTABLE_WAIT_NS))
		return;
	process->file_id = file->node.key;
	process->file_wait_ns = file->counts.wait_ns;
	process->file_last_ns = process->latest.time_ns;
}

static void take_wait(struct waits *waits, const struct wait_event *event)
{
	struct waiting_process *process = process_of(waits, event);
	struct read_file *file = table_find(&waits->reads->files, event->file_id);

	if (!process)
		return;
	text_copy(process->comm, sizeof(process->comm), event->comm);
	process->pid = event->pid;
	add_wait(process, waits->reads->host->now_ns, event->wait_ns);
	process->cgroup->wait_ns += event->wait_ns;
	process->unnamed_wait_ns += event->file_id > WAIT_DIRECT ? 0 : event->wait_ns;
	process->direct_wait_ns += event->file_id == WAIT_DIRECT ? event->wait_ns : 0;
	if (!file)
		return;
	process->files += !file->counts.wait_ns;
	file->counts.wait_ns += event->wait_ns;
	rank_file(process, file);
	learn_from_wait(waits->reads->host, file, event);
}

static void take_process(struct waits *waits, const struct process_event *event)
{
	struct waiting_process *process =
		table_find(&waits->processes, table_key_pair(event->process_id, event->cgroup_id));

	if (!process)
		return;
	text_copy(process->comm, sizeof(process->comm), event->comm);
	/*
	 * The CPU time in the first event may have been used before the first wait, so the measured
	 * period is extended back to the start of the process or of the observation.
	 */
	if (!process->start_ns && !process->stall_ns)
		process->settled.time_ns =
			MIN(process->settled.time_ns,
			    MAX(event->start_ns, waits->reads->host->start.head.time_ns));
	process->start_ns = event->start_ns;
	process->latest.running_ns += MIN(event->running_ns, WAIT_LIMIT_NS);
	if (process->latest.time_ns - process->settled.time_ns >= SLICE_NS)
		settle(process);
	if (event->flags & PROCESS_EXITED)
		process->exit_ns = waits->reads->host->now_ns;
}

const struct wait_event *waits_as_wait(const struct event *event)
{
	const struct wait_event *wait = EVENT_AS(struct wait_event, event);

	return event->type == EVENT_WAIT && wait && wait->waits && wait->wait_ns <= WAIT_LIMIT_NS ?
		       wait :
		       NULL;
}

void waits_event(struct waits *waits, const struct event *event)
{
	const struct process_event *process = EVENT_AS(struct process_event, event);
	const struct wait_event *wait = waits_as_wait(event);

	if (wait)
		take_wait(waits, wait);
	else if (event->type == EVENT_PROCESS && process)
		take_process(waits, process);
}

void waits_release(struct waits *waits)
{
	struct waiting_process *process;

	table_for_each(&waits->processes, process)
		forget(waits, process);
	table_clear(&waits->programs);
}
