/* SPDX-License-Identifier: GPL-2.0-only */
/* The tables of who waits for reads, and why. A group of short-lived processes is one row. */
#include <errno.h>
#include <inttypes.h>

#include "diagnose/findings.h"
#include "track/waits.h"
#include "view/listing.h"

/* A process that spends this share of its time waiting stands out. */
#define ALERT_PERCENT 50
/* The WAIT column sorts by the recent share, and then by a tiebreak of this many bits. */
#define TIEBREAK_BITS 48

static const char *cause_of(const struct snapshot_process *process)
{
	if (process->cause[0])
		return process->cause;
	if (process->walk_id)
		return "walk";
	return process->pattern == PATTERN_UNKNOWN ? "-" : pattern_name(process->pattern);
}

static struct cell *cell_share(struct cell *cell, uint32_t percent)
{
	return cell_printf(cell, percent, "%" PRIu32 "%%", percent);
}

/* Fills the columns from WAITED on, which both tables share. */
static void finish_row(const struct snapshot *snapshot, const struct snapshot_process *process,
		       struct row *row, struct cell *cell)
{
	row->key = process->id ?: process->pid;
	row->also_matches = process->cgroup;
	row->file_id = process->file_id;
	row->walk_id = process->walk_id;
	cell = cell_time(cell, process->wait_ns);
	cell = process->count > 1 ?
		       cell_printf(cell, process->pid, "%" PRIu64 "x", process->count) :
		       cell_count(cell, process->pid);
	cell = cell_name(cell, process->comm);
	cell = cell_name(cell, cause_of(process));
	cell = cell_name(cell, process->bdi[0] ? finding_device_name(snapshot, process->bdi) : "-");
	cell = cell_name(cell, snapshot_cgroup_label(snapshot, process->cgroup));
	if (process->walk_id)
		cell_directory(cell, process->path);
	else
		cell_name(cell, process->path && process->path[0] ? process->path : "-");
}

#define PROCESS_COLUMNS(waited_from_width)                                                  \
	{ "WAITED", COLUMN_NUMBER, 6, waited_from_width }, { "PID", COLUMN_NUMBER, 7, 70 }, \
		{ "PROCESS", COLUMN_TEXT, 10, 0 }, { "CAUSE", COLUMN_TEXT, 16, 0 },         \
		{ "DEVICE", COLUMN_TEXT, 8, 120 }, { "CGROUP", COLUMN_PATH, 32, 150 },      \
	{                                                                                   \
		"WAITS FOR", COLUMN_PATH, 0, 0                                              \
	}

static const struct column live_columns[] = {
	{ "WAIT", COLUMN_NUMBER, 4, 0 },
	{ "AVG", COLUMN_NUMBER, 4, 50 },
	{ "MB/s", COLUMN_NUMBER, 5, 60 },
	PROCESS_COLUMNS(100),
};

static void fill_live(const struct snapshot *snapshot, const struct snapshot_process *process,
		      struct row *row)
{
	double worth = waits_worth(process->stall_ns, process->idle_ns) * NS_PER_S;
	struct cell *cell = row->cells;

	row->faded = row->ended = process->exited;
	row->alert = process->recent_wait_percent >= ALERT_PERCENT;
	cell = process->exited ? cell_printf(cell, 0, "exit") :
				 cell_share(cell, process->recent_wait_percent);
	row->cells[0].number = (uint64_t)process->recent_wait_percent << TIEBREAK_BITS |
			       MIN((uint64_t)worth, (UINT64_C(1) << TIEBREAK_BITS) - 1);
	cell = cell_share(cell, process->wait_percent);
	cell = process->exited ? cell_printf(cell, 0, "-") : cell_rate(cell, process->bytes_per_s);
	finish_row(snapshot, process, row, cell);
}

static const struct column total_columns[] = {
	{ "WAIT", COLUMN_NUMBER, 4, 0 },
	{ "FETCHED", COLUMN_NUMBER, 7, 100 },
	PROCESS_COLUMNS(0),
};

static void fill_total(const struct snapshot *snapshot, const struct snapshot_process *process,
		       struct row *row)
{
	struct cell *cell = cell_share(row->cells, process->wait_percent);

	finish_row(snapshot, process, row, cell_bytes(cell, process->fetched_bytes));
}

static int collect(const struct snapshot *snapshot, struct rows *rows,
		   void (*fill)(const struct snapshot *snapshot,
				const struct snapshot_process *process, struct row *row))
{
	size_t groups = snapshot->process_groups_count;

	for (size_t i = 0; i < groups + snapshot->processes_count; i++) {
		const struct snapshot_process *process = i < groups ?
								 &snapshot->process_groups[i] :
								 &snapshot->processes[i - groups];
		struct row *row;

		/* A member is shown if its group is not, as with --pid. */
		if (snapshot_find_process(snapshot, process->group_id))
			continue;
		row = listing_append(rows);
		if (!row)
			return -ENOMEM;
		fill(snapshot, process, row);
	}
	return 0;
}

static int collect_live(const struct snapshot *snapshot, const struct listing_order *order UNUSED,
			struct rows *rows)
{
	return collect(snapshot, rows, fill_live);
}

static int collect_totals(const struct snapshot *snapshot, const struct listing_order *order UNUSED,
			  struct rows *rows)
{
	return collect(snapshot, rows, fill_total);
}

const struct listing listing_processes =
	COLLECTED_LISTING("Processes", live_columns, collect_live, 0);
const struct listing listing_process_totals =
	COLLECTED_LISTING("Processes, with the share of their time spent waiting for reads",
			  total_columns, collect_totals, 2);
