/* SPDX-License-Identifier: GPL-2.0-only */
/* The waiting processes as snapshot rows, with their groups and what they wait for most. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "track/waits.h"
#include "util/text.h"

/* A program's short-lived processes become a group once this many have exited. */
#define GROUP_MIN_PROCESSES 4
/* A group has ended if none of its processes runs, and none has waited for this long. */
#define GROUP_ENDED_NS (500 * NS_PER_MS)
/* A running process counts in its program's group until it is this old. */
#define YOUNG_NS NS_PER_S
/* After this long without a wait, a process is idle. It exceeds an idle daemon's tick of 1 s. */
#define IDLE_NS (1500 * NS_PER_MS)
/*
 * No file is shown as what a process waits for if its metadata and direct reads have taken this
 * many times as long as its waits for that file.
 */
#define UNNAMED_FACTOR 10

/* A snapshot that is limited in size lists at most this many of the members of groups. */
#define LISTED_MEMBERS 64

/* A row whose strings are borrowed. */
struct draft {
	struct table_node node;
	struct snapshot_process row;
	struct draft *group; /* or NULL */
	uint64_t target_wait_ns; /* for the row's file or walk */
	/* For a group: its members that have exited, and its sums over the last second. */
	uint64_t exits;
	double recent_stall_ns;
	double recent_time_ns;
};

struct pid_entry {
	struct table_node node;
	struct draft *draft;
};

struct drafts {
	const struct waits *waits;
	uint64_t now_ns;
	struct table processes;
	struct table groups; /* by waits_program_key() */
	struct table pids; /* the latest process with each pid */
};

static uint32_t percent(double part, double whole)
{
	return whole > 0 ? (uint32_t)MIN(100 * part / whole + 0.5, 100) : 0;
}

/*
 * Returns the share of about the last second that the process spent waiting. Waits are reported in
 * batches, so the time since the last batch counts only once the next batch is overdue.
 */
static uint32_t recent_percent(const struct waiting_process *process, uint64_t now_ns)
{
	const struct wait_reading *from = &process->earlier[0], *to = &process->latest;
	uint64_t end_ns = MAX(to->time_ns, minus(now_ns, process->interval_ns));

	if (process->exit_ns || now_ns - to->time_ns >= IDLE_NS)
		return 0;
	return percent((double)waits_stall_ns(from, to), (double)(end_ns - from->time_ns));
}

static void describe(const struct drafts *drafts, const struct waiting_process *process,
		     struct draft *draft)
{
	const struct read_file *file = table_find(&drafts->waits->reads->files, process->file_id);
	struct snapshot_process *row = &draft->row;

	*row = (struct snapshot_process){
		.id = snapshot_id(process->node.key),
		.cgroup = (char *)host_cgroup_path(process->cgroup),
		.pid = process->pid,
		.wait_ns = process->latest.wait_ns,
		.direct_wait_ns = process->direct_wait_ns,
		.files = process->files,
		.time_ns = waits_process_time_ns(drafts->waits, process),
		.stall_ns = waits_process_stall_ns(process),
		.active_ns = process->latest.time_ns - process->first_wait_ns,
		.idle_ns = drafts->now_ns - process->latest.time_ns,
		.recent_wait_percent = recent_percent(process, drafts->now_ns),
		.count = 1,
		.exited = process->exit_ns,
	};
	memcpy(row->comm, process->comm, sizeof(row->comm));
	draft->target_wait_ns = process->unnamed_wait_ns / UNNAMED_FACTOR;
	if (!file || process->file_wait_ns < draft->target_wait_ns)
		return;
	draft->target_wait_ns = process->file_wait_ns;
	row->file_id = process->file_id;
	row->path = file->path;
	row->pattern = file->access.votes.pattern;
	text_copy(row->bdi, sizeof(row->bdi), file->device->facts.bdi);
}

/* Finds or adds the group of the process's program. Returns NULL without memory. */
static struct draft *group_of(struct drafts *drafts, const struct waiting_process *process)
{
	uint64_t key = waits_program_key(process);
	const struct waiting_program *dropped = table_find(&drafts->waits->programs, key);
	struct draft *group = table_find(&drafts->groups, key);

	if (group)
		return group;
	group = table_add(&drafts->groups, key, sizeof(*group));
	if (!group)
		return NULL;
	group->row = (struct snapshot_process){ .id = snapshot_id(key),
						.cgroup = (char *)host_cgroup_path(process->cgroup),
						.idle_ns = UINT64_MAX };
	memcpy(group->row.comm, process->comm, sizeof(group->row.comm));
	if (dropped) {
		group->exits = group->row.count = dropped->count;
		group->row.wait_ns = dropped->wait_ns;
		group->row.direct_wait_ns = dropped->direct_wait_ns;
		group->row.time_ns = dropped->time_ns;
		group->row.stall_ns = dropped->stall_ns;
		group->row.files = dropped->files;
	}
	return group;
}

static void add_member(struct draft *group, const struct draft *member)
{
	const struct snapshot_process *row = &member->row;
	struct snapshot_process *sum = &group->row;
	/* How long ago the group's first wait began. */
	uint64_t age_ns = MAX(row->idle_ns + row->active_ns,
			      sum->active_ns ? sum->idle_ns + sum->active_ns : 0);
	/* The share of its waits in the last second, assuming that they were evenly spread. */
	double recent =
		MIN((double)minus(NS_PER_S, row->idle_ns) / (double)(row->active_ns + 1), 1);

	group->exits += row->exited;
	group->recent_stall_ns += recent * (double)row->stall_ns;
	group->recent_time_ns += recent * (double)row->time_ns;
	sum->count++;
	sum->wait_ns += row->wait_ns;
	sum->direct_wait_ns += row->direct_wait_ns;
	sum->time_ns += row->time_ns;
	sum->stall_ns += row->stall_ns;
	sum->files += row->files;
	if (row->idle_ns <= sum->idle_ns) {
		sum->idle_ns = row->idle_ns;
		sum->pid = row->pid;
	}
	sum->active_ns = age_ns - sum->idle_ns;
	if (row->file_id && member->target_wait_ns >= group->target_wait_ns) {
		group->target_wait_ns = member->target_wait_ns;
		sum->file_id = row->file_id;
		sum->path = row->path;
		sum->pattern = row->pattern;
		memcpy(sum->bdi, row->bdi, sizeof(sum->bdi));
	}
}

static int add_process(struct drafts *drafts, const struct waiting_process *process)
{
	struct draft *draft = table_add(&drafts->processes, process->node.key, sizeof(*draft));
	struct pid_entry *entry = table_find(&drafts->pids, process->pid) ?:
					  table_add(&drafts->pids, process->pid, sizeof(*entry));

	if (!draft || !entry)
		return -ENOMEM;
	entry->draft = draft;
	describe(drafts, process, draft);
	if (!waits_was_short_lived(process) &&
	    (!process->start_ns || minus(drafts->now_ns, process->start_ns) >= YOUNG_NS))
		return 0;
	draft->group = group_of(drafts, process);
	if (!draft->group)
		return -ENOMEM;
	add_member(draft->group, draft);
	return 0;
}

/* Dissolves the groups that are too small, and completes the others. */
static void settle_groups(struct drafts *drafts)
{
	struct draft *draft;

	table_for_each(&drafts->processes, draft) {
		if (draft->group && draft->group->exits < GROUP_MIN_PROCESSES)
			draft->group = NULL;
		draft->row.group_id = draft->group ? draft->group->row.id : 0;
	}
	table_for_each(&drafts->groups, draft) {
		draft->row.exited =
			draft->exits == draft->row.count && draft->row.idle_ns >= GROUP_ENDED_NS;
		if (draft->row.exited)
			draft->recent_stall_ns = 0;
		draft->row.recent_wait_percent = percent(
			draft->recent_stall_ns,
			MAX(draft->recent_time_ns,
			    (double)MIN(draft->row.active_ns + draft->row.idle_ns, NS_PER_S)));
		if (draft->exits < GROUP_MIN_PROCESSES)
			table_delete(&drafts->groups, draft);
	}
}

static struct draft *find_pid(const struct drafts *drafts, uint32_t pid)
{
	const struct pid_entry *entry = table_find(&drafts->pids, pid);

	return entry ? entry->draft : NULL;
}

static void add_files(const struct drafts *drafts)
{
	const struct reads *reads = drafts->waits->reads;
	const struct read_file *file;

	table_for_each(&reads->files, file) {
		for (struct draft *draft = find_pid(drafts, file->pid); draft;
		     draft = draft->group) {
			draft->row.fetched_bytes +=
				host_bytes(reads->host, file->counts.kernel.fetched_pages);
			draft->row.bytes_per_s += draft->row.exited ? 0 : reads_rate(reads, file);
		}
	}
}

static void link_walk(const struct drafts *drafts, struct snapshot_walk *walk)
{
	struct draft *draft = find_pid(drafts, walk->pid), *group;

	if (walk->shared)
		table_for_each(&drafts->groups, group)
			if (!strcmp(group->row.comm, walk->comm) &&
			    !strcmp(group->row.cgroup, walk->cgroup))
				draft = group;
	if (!draft)
		return;
	walk->process_id = draft->row.id;
	if (draft->row.exited) {
		walk->ended = true;
		walk->bytes_per_s = 0;
	}
	for (; draft; draft = draft->group) {
		if (walk->wait_ns < draft->target_wait_ns)
			continue;
		draft->target_wait_ns = walk->wait_ns;
		draft->row.file_id = 0;
		draft->row.walk_id = walk->id;
		draft->row.path = walk->directory;
		draft->row.pattern = PATTERN_UNKNOWN;
		memcpy(draft->row.bdi, walk->bdi, sizeof(draft->row.bdi));
	}
}

static int by_wait(const void *left, const void *right)
{
	const struct draft *a = *(void *const *)left, *b = *(void *const *)right;

	return (a->row.wait_ns < b->row.wait_ns) - (a->row.wait_ns > b->row.wait_ns) ?:
		       (a->node.key > b->node.key) - (a->node.key < b->node.key);
}

/* Processes that wait now come first, and those that a group stands for come last. */
static int by_interest(const void *left, const void *right)
{
	const struct draft *a = *(void *const *)left, *b = *(void *const *)right;
	double first = waits_worth(a->row.wait_ns, a->row.idle_ns);
	double second = waits_worth(b->row.wait_ns, b->row.idle_ns);

	if (!a->group != !b->group)
		return a->group ? 1 : -1;
	if (!a->row.recent_wait_percent != !b->row.recent_wait_percent)
		return a->row.recent_wait_percent ? -1 : 1;
	return (first < second) - (first > second) ?: by_wait(left, right);
}

/* Copies at most @max of the drafts in @table to a list of the snapshot. */
static int publish(const struct table *table, size_t max, struct snapshot_process **list,
		   size_t *count)
{
	void **ranking = table_sorted(table, by_interest);
	size_t kept = 0, members = 0;
	int err = ranking ? 0 : -ENOMEM;

	for (; ranking && ranking[kept] && kept < max; kept++)
		if (((const struct draft *)ranking[kept])->group && ++members > LISTED_MEMBERS &&
		    max != SIZE_MAX)
			break;
	if (ranking)
		qsort(ranking, kept, sizeof(*ranking), by_wait);
	for (size_t i = 0; i < kept && !err; i++) {
		struct snapshot_process *row = snapshot_grow(list, count, sizeof(*row));

		if (row) {
			*row = ((const struct draft *)ranking[i])->row;
			row->wait_percent = percent((double)row->stall_ns, (double)row->time_ns);
			row->cgroup = strdup(row->cgroup);
			row->path = strdup(row->path ?: "");
		}
		err = row && row->cgroup && row->path ? 0 : -ENOMEM;
	}
	free(ranking);
	return err;
}

int waits_snapshot(const struct waits *waits, const struct snapshot_request *request,
		   struct snapshot *snapshot)
{
	struct drafts drafts = { .waits = waits, .now_ns = waits->reads->host->now_ns };
	const struct waiting_process *process;
	int err = 0;

	snapshot->forgotten_processes = waits->forgotten_processes;
	if (!request->max_files)
		return 0;
	table_for_each(&waits->processes, process)
		err = err ?: add_process(&drafts, process);
	if (!err) {
		settle_groups(&drafts);
		add_files(&drafts);
		for (size_t i = 0; i < snapshot->walks_count; i++)
			link_walk(&drafts, &snapshot->walks[i]);
		err = publish(&drafts.processes, request->max_files, &snapshot->processes,
			      &snapshot->processes_count);
	}
	if (!err)
		err = publish(&drafts.groups, request->max_files, &snapshot->process_groups,
			      &snapshot->process_groups_count);
	table_clear(&drafts.pids);
	table_clear(&drafts.groups);
	table_clear(&drafts.processes);
	return err;
}
