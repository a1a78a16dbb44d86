/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The tables of `top` and `report`, other than those of processes and files. Each fill function
 * follows the order of its columns.
 */
#include <inttypes.h>

#include "diagnose/findings.h"
#include "util/table.h"
#include "view/device_meter.h"
#include "view/listing.h"

static struct cell *cell_device(struct cell *cell, const struct snapshot *snapshot, const char *bdi)
{
	return cell_name(cell, finding_device_name(snapshot, bdi));
}

static struct cell *cell_totals(struct cell *cell, uint64_t bytes_per_s,
				const struct read_totals *reads, uint32_t thrashing_files)
{
	cell = cell_rate(cell, bytes_per_s);
	cell = cell_bytes(cell, reads->fetched_bytes);
	cell = cell_bytes(cell, reads->used_bytes);
	cell = cell_bytes(cell, reads->wasted_bytes);
	cell = cell_percent(cell, reads->wasted_bytes, reads->fetched_bytes);
	cell = cell_percent(cell, reads->waits, reads->windows);
	return cell_count(cell, thrashing_files);
}

#define TOTALS_COLUMNS                                                                  \
	{ "MB/s", COLUMN_NUMBER, 5, 0 }, { "FETCHED", COLUMN_NUMBER, 7, 0 },            \
		{ "USED", COLUMN_NUMBER, 5, 100 }, { "WASTED", COLUMN_NUMBER, 6, 100 }, \
		{ "WASTE", COLUMN_NUMBER, 5, 0 }, { "WAITS", COLUMN_NUMBER, 5, 60 },    \
	{                                                                               \
		"THRASH", COLUMN_NUMBER, 6, 50                                          \
	}

static const struct column cgroup_columns[] = { { "WAITED", COLUMN_NUMBER, 6, 0 },
						{ "~SAVED", COLUMN_NUMBER, 6, 0 },
						TOTALS_COLUMNS,
						{ "CGROUP", COLUMN_PATH, 0, 0 } };

static void fill_cgroup(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_cgroup *cgroup = &snapshot->cgroups[index];
	struct cell *cell;

	row->key = table_key_of(cgroup->path);
	row->alert = cgroup->thrashing_files;
	row->also_matches = cgroup->path;
	cell = cell_time(row->cells, cgroup->wait_ns);
	cell = snapshot->daemon ? cell_time(cell, cgroup->saved_ns) : cell_name(cell, "-");
	cell = cell_totals(cell, cgroup->bytes_per_s, &cgroup->reads, cgroup->thrashing_files);
	cell_name(cell, snapshot_cgroup_label(snapshot, cgroup->path));
}

const struct listing listing_cgroups = LISTING("Cgroups", cgroups, cgroup_columns, fill_cgroup, 2);

static const struct column device_columns[] = {
	{ "DEVICE", COLUMN_TEXT, 8, 0 },
	{ "BDI", COLUMN_TEXT, 8, 80 },
	{ "AHEAD", COLUMN_NUMBER, 5, 0 },
	{ "BUSY", COLUMN_NUMBER, 5, 0 },
	TOTALS_COLUMNS,
	{ "BENEATH", COLUMN_TEXT, 0, 0 },
};

static void fill_device(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_device *device = &snapshot->devices[index];
	struct cell *cell = row->cells, lower;

	row->key = table_key_of(device->bdi);
	row->alert = device->thrashing_files;
	cell = cell_device(cell, snapshot, device->bdi);
	cell = cell_name(cell, device->bdi);
	cell = cell_bytes(cell, device->read_ahead_kb * KIB);
	cell = cell_busy(cell, device, &device->load);
	cell = cell_totals(cell, device->bytes_per_s, &device->reads, device->thrashing_files);
	cell_bytes(&lower, device->lower_read_ahead_kb * KIB);
	if (device->lower_bdi[0])
		cell_printf(cell, 0, "%s %s", device->lower_bdi, lower.text);
	else
		cell_name(cell, "-");
}

const struct listing listing_devices = LISTING("Devices", devices, device_columns, fill_device, 4);

static const struct column writer_columns[] = {
	{ "PID", COLUMN_NUMBER, 7, 70 },     { "PROCESS", COLUMN_TEXT, 9, 0 },
	{ "PATTERN", COLUMN_TEXT, 10, 100 }, { "MB/s", COLUMN_NUMBER, 5, 0 },
	{ "WRITTEN", COLUMN_NUMBER, 7, 50 }, { "DIRTY", COLUMN_NUMBER, 5, 0 },
	{ "PEAK", COLUMN_NUMBER, 5, 60 },    { "FLIGHT", COLUMN_NUMBER, 6, 80 },
	{ "FLUSHED", COLUMN_NUMBER, 7, 80 }, { "DEVICE", COLUMN_TEXT, 8, 120 },
	{ "FILE", COLUMN_PATH, 0, 0 },
};

static void fill_writer(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_writer *writer = &snapshot->writers[index];
	struct cell *cell = row->cells;

	row->key = table_key_pair(table_key_of(writer->path), writer->pid);
	row->faded = row->ended = writer->closed;
	row->also_matches = writer->cgroup;
	cell = cell_count(cell, writer->pid);
	cell = cell_name(cell, writer->comm);
	cell = cell_name(cell, writer->sequential ? "sequential" : "random");
	cell = cell_rate(cell, writer->bytes_per_s);
	cell = cell_bytes(cell, writer->written_bytes);
	cell = cell_bytes(cell, writer->dirty_bytes);
	cell = cell_bytes(cell, writer->peak_dirty_bytes);
	cell = cell_bytes(cell, writer->in_flight_bytes);
	cell = cell_bytes(cell, writer->flushed_bytes);
	cell = cell_device(cell, snapshot, writer->bdi);
	cell_name(cell, writer->path);
}

const struct listing listing_writers = LISTING("Writers", writers, writer_columns, fill_writer, 4);

static const struct column swapper_columns[] = {
	{ "PID", COLUMN_NUMBER, 7, 0 },	    { "PROCESS", COLUMN_TEXT, 15, 0 },
	{ "PATTERN", COLUMN_TEXT, 11, 60 }, { "DEMAND", COLUMN_NUMBER, 6, 0 },
	{ "AHEAD", COLUMN_NUMBER, 6, 0 },   { "WINDOW", COLUMN_NUMBER, 6, 60 },
	{ "CGROUP", COLUMN_PATH, 0, 0 },
};

static void fill_swapper(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_swapper *swapper = &snapshot->swappers[index];
	struct cell *cell = row->cells;

	row->key = table_key_pair(table_key_of(swapper->comm), swapper->pid);
	row->also_matches = swapper->cgroup;
	cell = cell_count(cell, swapper->pid);
	cell = cell_name(cell, swapper->comm);
	cell = cell_name(cell, pattern_name(swapper->pattern));
	cell = cell_bytes(cell, swapper->demand_pages * snapshot->page_bytes);
	cell = cell_bytes(cell, swapper->readahead_pages * snapshot->page_bytes);
	cell = cell_bytes(cell, swapper->window_pages * snapshot->page_bytes);
	cell_name(cell, snapshot_cgroup_label(snapshot, swapper->cgroup));
}

const struct listing listing_swappers = LISTING("Swap", swappers, swapper_columns, fill_swapper, 3);

static const struct column action_columns[] = {
	{ "AGE", COLUMN_NUMBER, 6, 0 },	   { "SETTING", COLUMN_TEXT, 13, 50 },
	{ "CHANGE", COLUMN_TEXT, 18, 70 }, { "OUTCOME", COLUMN_TEXT, 11, 0 },
	{ "TARGET", COLUMN_PATH, 0, 0 },
};

static void fill_action(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_action *action = &snapshot->actions[index];
	struct cell *cell = row->cells;

	row->key = table_key_pair(table_key_of(action->target), action->time_ns);
	row->alert = action->outcome == OUTCOME_FAILED;
	row->faded = !action->in_force;
	row->also_matches = action->result;
	row->note = action->reason;
	cell = cell_time(cell, minus(snapshot->elapsed_ns, action->time_ns));
	row->cells[0].number = action->time_ns; /* newest first */
	cell = cell_name(cell, action->setting);
	cell = cell_printf(cell, 0, "%s > %s", action->from, action->to);
	cell = cell_name(cell, outcome_name(action->outcome));
	cell_name(cell, action->target);
}

const struct listing listing_actions = LISTING("Actions", actions, action_columns, fill_action, 0);

static const struct column finding_columns[] = {
	{ "COST", COLUMN_NUMBER, 6, 0 },
	{ "KIND", COLUMN_TEXT, 16, 0 },
	{ "SUMMARY", COLUMN_TEXT, 0, 0 },
};

static void fill_finding(const struct snapshot *snapshot, size_t index, struct row *row)
{
	const struct snapshot_finding *finding = &snapshot->findings[index];
	struct cell *cell = row->cells;

	row->key = table_key_pair(table_key_pair(table_key_of(finding->kind), finding->file_id),
				  table_key_of(finding->bdi));
	row->file_id = finding->file_id;
	cell = cell_time(cell, finding->cost_ns);
	cell = cell_name(cell, finding->kind);
	cell_name(cell, finding->summary);
}

const struct listing listing_findings =
	LISTING("Findings", findings, finding_columns, fill_finding, 0);
