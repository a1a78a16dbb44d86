/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/waits.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "util/text.h"

/*
 * A longer wait is not plausible between two events. The bound keeps sums of waits from
 * overflowing.
 */
#define WAIT_LIMIT_NS (86400 * NS_PER_S)
/*
 * When a full table chooses which processes to keep, a process's waiting time counts half once it
 * has gone this long without another wait.
 */
#define HALF_WORTH_NS (10 * NS_PER_S)

struct waiting_process {
	struct table_node node;
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid;
	uint64_t wait_ns;
	uint64_t files;
	uint64_t last_ns;
	double worth; /* set only while the table is being trimmed */
};

static void forget(struct waits *waits, struct waiting_process *process)
{
	host_drop_cgroup(process->cgroup);
	table_delete(&waits->processes, process);
}

static int by_worth(const void *left, const void *right)
{
	const struct waiting_process *a = *(void *const *)left, *b = *(void *const *)right;

	return (a->worth < b->worth) - (a->worth > b->worth) ?:
		       (a->node.key > b->node.key) - (a->node.key < b->node.key);
}

/*
 * Returns a NULL-terminated array of the processes, longest wait first, which the caller frees.
 * With @aged, processes that waited recently rank higher.
 */
static void **rank(const struct waits *waits, bool aged)
{
	void **ranking = calloc(table_count(&waits->processes) + 1, sizeof(*ranking));
	struct waiting_process *process;
	size_t count = 0;

	if (!ranking)
		return NULL;
	table_for_each(&waits->processes, process) {
		uint64_t idle_ns = aged ? waits->reads->host->now_ns - process->last_ns : 0;

		process->worth = (double)process->wait_ns / (double)(HALF_WORTH_NS + idle_ns);
		ranking[count++] = process;
	}
	qsort(ranking, count, sizeof(*ranking), by_worth);
	return ranking;
}

/*
 * Drops a quarter of the table at once, so that a flood of short-lived processes causes only one
 * sort for every thousand of them. Returns whether there is now space.
 */
static bool trim(struct waits *waits)
{
	void **ranking = rank(waits, true);

	for (size_t i = WAITING_PROCESSES_MAX * 3 / 4; ranking && ranking[i]; i++) {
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
	if (process)
		process->cgroup = host_hold_cgroup(waits->reads->host, event->cgroup_id);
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

void waits_event(struct waits *waits, const struct event *head)
{
	const struct wait_event *event = EVENT_AS(struct wait_event, head);
	struct waiting_process *process;
	struct read_file *file;

	if (head->type != EVENT_WAIT || !event || !event->waits || event->wait_ns > WAIT_LIMIT_NS)
		return;
	process = process_of(waits, event);
	if (!process)
		return;
	text_copy(process->comm, sizeof(process->comm), event->comm);
	process->pid = event->pid;
	process->last_ns = waits->reads->host->now_ns;
	process->wait_ns += event->wait_ns;
	process->cgroup->wait_ns += event->wait_ns;
	file = table_find(&waits->reads->files, event->file_id);
	if (!file)
		return;
	process->files += !file->counts.wait_ns;
	file->counts.wait_ns += event->wait_ns;
	learn_from_wait(waits->reads->host, file, event);
}

static int add_row(const struct waiting_process *process, struct snapshot *snapshot)
{
	struct snapshot_process *row = snapshot_append(snapshot, processes);

	if (!row)
		return -ENOMEM;
	*row = (struct snapshot_process){ .cgroup = strdup(host_cgroup_path(process->cgroup)),
					  .path = strdup(""),
					  .pid = process->pid,
					  .wait_ns = process->wait_ns,
					  .files = process->files };
	memcpy(row->comm, process->comm, sizeof(row->comm));
	return row->cgroup && row->path ? 0 : -ENOMEM;
}

int waits_snapshot(const struct waits *waits, const struct snapshot_request *request,
		   struct snapshot *snapshot)
{
	void **ranking = rank(waits, false);
	int err = ranking ? 0 : -ENOMEM;

	for (size_t i = 0; !err && i < request->max_files && ranking[i]; i++)
		err = add_row(ranking[i], snapshot);
	free(ranking);
	snapshot->forgotten_processes = waits->forgotten_processes;
	return err;
}

void waits_release(struct waits *waits)
{
	struct waiting_process *process;

	table_for_each(&waits->processes, process)
		forget(waits, process);
}
