/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The tables of files. All the times that one program has opened a file make one row, and so do
 * all the files of a walk.
 */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "diagnose/findings.h"
#include "track/read_totals.h"
#include "util/table.h"
#include "view/listing.h"

/* What a row shows. It has a walk, a file or both. */
struct entry {
	struct table_node node;
	const struct snapshot_walk *walk;
	const struct snapshot_file *file; /* an open one if there is any, and else the most read */
	uint64_t opens;
	uint64_t bytes_per_s;
	uint64_t wait_ns;
	struct read_totals reads;
	bool thrashing;
	bool troubled;
};

typedef void (*entry_filler)(const struct snapshot *snapshot, const struct entry *entry,
			     struct row *row);

/* Returns the entry with @key, which is added if it is new; NULL without memory. */
static struct entry *entry_of(struct table *entries, uint64_t key)
{
	return table_find(entries, key) ?: table_add(entries, key, sizeof(struct entry));
}

static uint64_t key_of(const struct snapshot_file *file)
{
	return table_key_pair(table_key_pair(table_key_of(file->path), table_key_of(file->bdi)),
			      table_key_pair(table_key_of(file->comm), table_key_of(file->cgroup)));
}

static void add_file(const struct snapshot *snapshot, struct entry *entry,
		     const struct snapshot_file *file)
{
	if (!entry->file || (entry->file->closed && !file->closed))
		entry->file = file;
	entry->opens++;
	entry->bytes_per_s += file->bytes_per_s;
	entry->wait_ns += file->wait_ns;
	entry->thrashing |= file->thrashing;
	entry->troubled = entry->troubled || (!entry->walk && findings_about(snapshot, file));
	read_totals_add(&entry->reads, &file->reads);
}

static bool has_finding(const struct snapshot *snapshot, const struct snapshot_walk *walk)
{
	for (size_t i = 0; i < snapshot->findings_count; i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];

		if (finding->pid == walk->pid && !strcmp(finding->bdi, walk->bdi) &&
		    (finding_is(finding, FINDING_MANY_SMALL_FILES) ||
		     finding_is(finding, FINDING_SLOW_START)))
			return true;
	}
	return false;
}

/* A file of a walk is listed by itself if the filter finds it, and would not find its walk. */
static bool is_sought(const struct snapshot_file *file, const struct snapshot_walk *walk,
		      const char *filter)
{
	return filter && strcasestr(file->path, filter) && !strcasestr(walk->directory, filter);
}

static int gather(const struct snapshot *snapshot, const struct listing_order *order,
		  struct table *entries)
{
	struct entry *entry;

	for (size_t i = 0; i < snapshot->walks_count && !order->walk_id; i++) {
		entry = entry_of(entries, snapshot->walks[i].id);
		if (!entry)
			return -ENOMEM;
		entry->walk = &snapshot->walks[i];
		entry->troubled = has_finding(snapshot, entry->walk);
	}
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *file = &snapshot->files[i];

		if (order->walk_id && file->walk_id != order->walk_id)
			continue;
		entry = table_find(entries, file->walk_id);
		if (!entry || !entry->walk || is_sought(file, entry->walk, order->filter))
			entry = entry_of(entries, key_of(file));
		if (!entry)
			return -ENOMEM;
		add_file(snapshot, entry, file);
	}
	return 0;
}

static int collect(const struct snapshot *snapshot, const struct listing_order *order,
		   struct rows *rows, entry_filler fill)
{
	struct table entries = { 0 };
	int err = gather(snapshot, order, &entries);
	struct entry *entry;

	table_for_each(&entries, entry) {
		struct row *row = err ? NULL : listing_append(rows);

		if (!row) {
			err = -ENOMEM;
			break;
		}
		/* A walk's own figures also cover the files that the snapshot does not list. */
		if (entry->walk) {
			entry->bytes_per_s = entry->walk->bytes_per_s;
			entry->wait_ns = entry->walk->wait_ns;
		}
		fill(snapshot, entry, row);
	}
	table_clear(&entries);
	return err;
}

static struct cell *cell_pattern(struct cell *cell, const struct entry *entry)
{
	const struct snapshot_walk *walk = entry->walk;

	if (!walk)
		return cell_name(cell, pattern_name(entry->file->pattern));
	if (walk->files < walk->lookups / 2)
		return cell_name(cell, "metadata");
	if (walk->files >= 100000)
		return cell_printf(cell, 0, "%" PRIu64 "k files", walk->files / 1000);
	return cell_printf(cell, 0, "%" PRIu64 " files", walk->files);
}

/* Fills the columns that every table of files begins with, up to PATTERN. */
static struct cell *begin_row(const struct entry *entry, struct row *row)
{
	const struct snapshot_walk *walk = entry->walk;
	struct cell *cell = row->cells;

	row->key = entry->node.key;
	row->alert = entry->troubled;
	row->faded = walk ? walk->ended : entry->file->closed;
	row->also_matches = walk ? walk->cgroup : entry->file->cgroup;
	row->file_id = walk ? 0 : entry->file->id;
	row->walk_id = walk ? walk->id : 0;
	cell = cell_printf(cell, 2 * entry->thrashing + entry->troubled, "%s",
			   entry->thrashing ? "T" :
			   entry->troubled  ? "!" :
					      "");
	if (walk && walk->shared)
		cell = cell_printf(cell, walk->pid, "many");
	else
		cell = cell_count(cell, walk ? walk->pid : entry->file->pid);
	cell = cell_name(cell, walk ? walk->comm : entry->file->comm);
	return cell_pattern(cell, entry);
}

/* Fills the columns STR and WIN/MAX. */
static struct cell *cell_windows(struct cell *cell, const struct entry *entry)
{
	struct cell window, limit;

	if (entry->walk)
		return cell_printf(cell_printf(cell, 0, "-"), 0, "-");
	cell_bytes(&window, entry->file->window_bytes);
	cell_bytes(&limit, entry->file->max_window_bytes);
	cell = cell_count(cell, entry->file->streams);
	return cell_printf(cell, entry->file->window_bytes, "%s/%s", window.text, limit.text);
}

static struct cell *cell_fetched(struct cell *cell, const struct entry *entry)
{
	return cell_bytes(cell, entry->walk ? entry->walk->bytes : entry->reads.fetched_bytes);
}

static struct cell *cell_device(struct cell *cell, const struct snapshot *snapshot,
				const struct entry *entry)
{
	return cell_name(cell, finding_device_name(snapshot, entry->walk ? entry->walk->bdi :
									   entry->file->bdi));
}

static void cell_path(struct cell *cell, const struct entry *entry)
{
	if (entry->walk)
		cell_directory(cell, entry->walk->directory);
	else
		cell_name(cell, entry->file->path);
}

static const struct column live_columns[] = {
	{ "!", COLUMN_NUMBER, 1, 0 },	      { "PID", COLUMN_NUMBER, 7, 70 },
	{ "PROCESS", COLUMN_TEXT, 9, 0 },     { "PATTERN", COLUMN_TEXT, 11, 50 },
	{ "STR", COLUMN_NUMBER, 3, 90 },      { "WIN/MAX", COLUMN_NUMBER, 9, 70 },
	{ "WAITED", COLUMN_NUMBER, 6, 0 },    { "MB/s", COLUMN_NUMBER, 5, 0 },
	{ "WASTE", COLUMN_NUMBER, 5, 60 },    { "WAITS", COLUMN_NUMBER, 5, 100 },
	{ "FETCHED", COLUMN_NUMBER, 7, 100 }, { "DEVICE", COLUMN_TEXT, 8, 120 },
	{ "CGROUP", COLUMN_PATH, 24, 160 },   { "FILE", COLUMN_PATH, 0, 0 },
};

static void fill_live(const struct snapshot *snapshot, const struct entry *entry, struct row *row)
{
	struct cell *cell = cell_windows(begin_row(entry, row), entry);

	row->ended = row->faded;
	cell = cell_time(cell, entry->wait_ns);
	cell = row->ended ? cell_printf(cell, 0, "-") : cell_rate(cell, entry->bytes_per_s);
	cell = cell_percent(cell, entry->reads.wasted_bytes, entry->reads.fetched_bytes);
	cell = cell_percent(cell, entry->reads.waits, entry->reads.windows);
	cell = cell_fetched(cell, entry);
	cell = cell_device(cell, snapshot, entry);
	cell = cell_name(cell, snapshot_cgroup_label(snapshot, row->also_matches));
	cell_path(cell, entry);
}

static int collect_live(const struct snapshot *snapshot, const struct listing_order *order,
			struct rows *rows)
{
	return collect(snapshot, order, rows, fill_live);
}

const struct listing listing_files = COLLECTED_LISTING("Files", live_columns, collect_live, 7);

static const struct column total_columns[] = {
	{ "!", COLUMN_NUMBER, 1, 0 },	    { "PID", COLUMN_NUMBER, 7, 100 },
	{ "PROCESS", COLUMN_TEXT, 9, 0 },   { "PATTERN", COLUMN_TEXT, 11, 0 },
	{ "STR", COLUMN_NUMBER, 3, 90 },    { "WIN/MAX", COLUMN_NUMBER, 9, 70 },
	{ "WAITED", COLUMN_NUMBER, 6, 0 },  { "FETCHED", COLUMN_NUMBER, 7, 0 },
	{ "WASTED", COLUMN_NUMBER, 6, 60 }, { "WAITS", COLUMN_NUMBER, 5, 110 },
	{ "OPENS", COLUMN_NUMBER, 5, 110 }, { "DEVICE", COLUMN_TEXT, 8, 120 },
	{ "FILE", COLUMN_PATH, 0, 0 },
};

static void fill_total(const struct snapshot *snapshot, const struct entry *entry, struct row *row)
{
	struct cell *cell = cell_windows(begin_row(entry, row), entry);

	cell = cell_time(cell, entry->wait_ns);
	cell = cell_fetched(cell, entry);
	cell = cell_bytes(cell, entry->reads.wasted_bytes);
	cell = cell_percent(cell, entry->reads.waits, entry->reads.windows);
	cell = cell_count(cell, entry->walk ? MAX(entry->walk->files, entry->opens) : entry->opens);
	cell = cell_device(cell, snapshot, entry);
	cell_path(cell, entry);
}

static int collect_totals(const struct snapshot *snapshot, const struct listing_order *order,
			  struct rows *rows)
{
	return collect(snapshot, order, rows, fill_total);
}

const struct listing listing_file_totals =
	COLLECTED_LISTING("Files", total_columns, collect_totals, 6);

static const struct column prefetch_columns[] = {
	{ "!", COLUMN_NUMBER, 1, 0 },		{ "PID", COLUMN_NUMBER, 7, 70 },
	{ "PROCESS", COLUMN_TEXT, 9, 0 },	{ "PATTERN", COLUMN_TEXT, 11, 0 },
	{ "PREFETCHED", COLUMN_NUMBER, 10, 0 }, { "USED", COLUMN_NUMBER, 5, 0 },
	{ "WASTED", COLUMN_NUMBER, 6, 0 },	{ "FILE", COLUMN_PATH, 0, 0 },
};

static void fill_prefetch(const struct snapshot *snapshot UNUSED, const struct entry *entry,
			  struct row *row)
{
	struct cell *cell;

	if (!entry->reads.prefetched_bytes)
		return;
	cell = begin_row(entry, row);
	cell = cell_bytes(cell, entry->reads.prefetched_bytes);
	cell = cell_bytes(cell, entry->reads.prefetch_used_bytes);
	cell = cell_bytes(cell, entry->reads.prefetch_wasted_bytes);
	cell_path(cell, entry);
}

static int collect_prefetch(const struct snapshot *snapshot, const struct listing_order *order,
			    struct rows *rows)
{
	return collect(snapshot, order, rows, fill_prefetch);
}

const struct listing listing_prefetch =
	COLLECTED_LISTING("Prefetched by pagepilot", prefetch_columns, collect_prefetch, 4);
