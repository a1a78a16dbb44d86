/* SPDX-License-Identifier: GPL-2.0-only */
/* Which files have a problem, and what it costs. findings_advice.c puts it into words. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "track/read_totals.h"
#include "util/table.h"

/* Files are sorted by bytes read, so the groups dropped at this limit are those that read least. */
#define MAX_GROUPS 256
/* A request up to this size costs about as much as one page, so its waste is not reported. */
#define HARMLESS_WINDOW_BYTES (32 * KIB)
#define RANDOM_WINDOW_BYTES (16 * KIB)
/* Bounds on the window advised for a scan that keeps waiting. A larger one delays other readers. */
#define STREAM_MIN_BYTES AMPLE_WINDOW_BYTES
#define STREAM_MAX_BYTES (8 * MIB)
/* The window advised for a scan if the device's bandwidth has not been measured. */
#define STREAM_DEFAULT_BYTES (2 * MIB)
/*
 * Bounds on the window advised for a thrashing file. At these sizes many streams fit in little
 * memory, and the requests are still large enough for the device.
 */
#define CROWDED_MIN_BYTES (64 * KIB)
#define CROWDED_MAX_BYTES (256 * KIB)
/*
 * Every stream waits while its window ramps up, which takes about four windows. So this many waits
 * are not taken as a problem.
 */
#define RAMP_WINDOWS 8
/* A reader that is faster than the device waits for over half of its windows. */
#define WAITING_PERCENT 50
/*
 * A reader that computes between reads waits for fewer of its windows, so it also counts as waiting
 * if it spends this share of its time in waits.
 */
#define WAITING_TIME_PERCENT 20
/* A reader that waits for less than this share of its time has most of its reads cached. */
#define SCATTERED_PERCENT 10

static uint64_t unused_bytes(const struct read_totals *reads)
{
	return reads->wasted_bytes + reads->unconsumed_bytes;
}

/*
 * Whether the reader waits for most of its windows, or much of its time. The number of windows is
 * derived from the bytes fetched, because interleaved streams open many nearly empty windows that
 * would inflate a count.
 */
static bool keeps_waiting(const struct snapshot_file *file)
{
	return file->reads.waits > RAMP_WINDOWS &&
	       (finding_percent(file->reads.waits * file->window_bytes,
				file->reads.fetched_bytes) >= WAITING_PERCENT ||
		finding_percent(file->wait_ns, file->active_ns) >= WAITING_TIME_PERCENT);
}

static bool mostly_prefetched(const struct snapshot_file *file)
{
	return file->reads.prefetched_bytes > file->reads.fetched_bytes / 2;
}

uint64_t findings_wasting_window_bytes(const struct snapshot_file *file)
{
	if (file->mapped && !file->hint_random && finding_skips_about(file) &&
	    file->max_window_bytes > DEFAULT_WINDOW_BYTES)
		return file->max_window_bytes;
	return file->window_bytes;
}

/*
 * Whether most of the file's readahead goes unused. With at most the default window, only evicted
 * pages count: unused pages that are still cached are normal while a mapping warms up.
 */
static bool wastes_readahead(const struct snapshot_file *file)
{
	const struct read_totals *reads = &file->reads;
	bool large = file->max_window_bytes > DEFAULT_WINDOW_BYTES;

	return !mostly_prefetched(file) &&
	       MIN(findings_wasting_window_bytes(file), file->max_window_bytes) >
		       HARMLESS_WINDOW_BYTES &&
	       (large ? unused_bytes(reads) : reads->wasted_bytes) > reads->fetched_bytes / 2;
}

/*
 * Whether the reader waits for pages that it reads for the first time, at scattered offsets. Files
 * of a walk or of a program's start, and files that mostly refault, are covered by other findings.
 */
static bool is_scattered(const struct snapshot_file *file)
{
	return file->pattern == PATTERN_RANDOM && file->reads.waits > RAMP_WINDOWS &&
	       !mostly_prefetched(file) && !file->walk_id && !file->loaded_at_start &&
	       file->refault_wait_ns <= file->wait_ns / 2;
}

enum finding_kind findings_problem_of(const struct snapshot_file *file)
{
	bool small_requests = MAX(file->window_bytes, file->request_bytes) < AMPLE_WINDOW_BYTES;

	if (file->thrashing)
		return FINDING_THRASHING;
	if (finding_skips_about(file) && wastes_readahead(file))
		return file->hint_sequential ? FINDING_HARMFUL_HINT : FINDING_RANDOM_WASTE;
	if (is_scattered(file))
		return FINDING_SCATTERED;
	if (!keeps_waiting(file) || mostly_prefetched(file))
		return FINDING_UNKNOWN;
	if (finding_reads_forward(file) && file->hint_random)
		return FINDING_HARMFUL_HINT;
	if (!small_requests)
		return FINDING_UNKNOWN;
	if (file->pattern == PATTERN_REVERSE)
		return FINDING_REVERSE;
	if (file->pattern == PATTERN_STRIDED)
		return FINDING_STRIDED;
	if (finding_reads_forward(file) && file->max_window_bytes < AMPLE_WINDOW_BYTES)
		return FINDING_SMALL_WINDOW;
	return FINDING_UNKNOWN;
}

/* Whether the problem is that the reader waits for bytes that it never uses. */
static bool is_about_waste(enum finding_kind kind, const struct snapshot_file *file)
{
	return kind == FINDING_THRASHING || kind == FINDING_RANDOM_WASTE ||
	       (kind == FINDING_HARMFUL_HINT && finding_skips_about(file));
}

static uint64_t lost_bytes(enum finding_kind kind, const struct read_totals *reads)
{
	if (kind == FINDING_THRASHING)
		return MAX(reads->wasted_bytes, reads->thrashed_bytes);
	return unused_bytes(reads);
}

/* Returns how much longer the file's reads took than they would have without their unused pages. */
static uint64_t waste_cost_ns(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	uint64_t bytes = unused_bytes(&file->reads), wait_ns = finding_wait_ns(snapshot, file);
	uint64_t cost_ns = MIN(finding_share_ns(wait_ns, bytes, file->reads.fetched_bytes),
			       finding_transfer_ns(snapshot, file->bdi, bytes) ?: UINT64_MAX);

	if (!file->wait_ns)
		return cost_ns;
	/* Even without readahead, each miss would cost the device's latency. */
	cost_ns = MIN(cost_ns,
		      minus(wait_ns, finding_unloaded_ns(snapshot, file->bdi, file->reads.waits)));
	/* With an ordinary window, the memory limit is blamed for all the time of the refaults. */
	if (file->max_window_bytes <= DEFAULT_WINDOW_BYTES)
		cost_ns -= finding_share_ns(cost_ns, file->refault_wait_ns, wait_ns);
	return cost_ns;
}

uint64_t findings_file_cost_ns(const struct snapshot *snapshot, enum finding_kind kind,
			       const struct snapshot_file *file)
{
	uint64_t wait_ns = finding_wait_ns(snapshot, file);

	if (kind == FINDING_THRASHING)
		return finding_share_ns(wait_ns, lost_bytes(kind, &file->reads),
					file->reads.fetched_bytes);
	if (is_about_waste(kind, file))
		return waste_cost_ns(snapshot, file);
	return minus(wait_ns, file->refault_wait_ns);
}

/* Thrashing has no threshold here: every file that track/ flags as thrashing gets a finding. */
static bool is_notable(const struct file_group *group)
{
	if (group->kind == FINDING_THRASHING)
		return true;
	if (is_about_waste(group->kind, group->worst))
		return lost_bytes(group->kind, &group->reads) >= NOTABLE_BYTES;
	if (group->kind == FINDING_SCATTERED)
		return group->wait_ns >= NOTABLE_WAIT_NS &&
		       finding_percent(group->wait_ns, group->active_ns) >= SCATTERED_PERCENT;
	return group->reads.waits >= NOTABLE_WAITS;
}

static bool belong_together(const struct snapshot_file *a, const struct snapshot_file *b)
{
	return a->hint_random == b->hint_random && !strcmp(a->bdi, b->bdi) &&
	       !strcmp(a->comm, b->comm) && !strcmp(a->cgroup, b->cgroup);
}

static void join(const struct snapshot *snapshot, struct file_group *group, enum finding_kind kind,
		 const struct snapshot_file *file, struct table *paths)
{
	uint64_t key = table_key_pair((uintptr_t)group, table_key_of(file->path));
	uint64_t cost_ns = findings_file_cost_ns(snapshot, kind, file);

	if (!table_find(paths, key)) {
		/* If there is no memory for the entry, the file is merely counted again. */
		table_add(paths, key, sizeof(struct table_node));
		group->files++;
		group->size_bytes += file->size_bytes;
	}
	if (!group->worst || cost_ns > group->worst_cost_ns) {
		group->worst = file;
		group->worst_cost_ns = cost_ns;
	}
	group->kind = kind;
	group->cost_ns += cost_ns;
	group->wait_ns += file->wait_ns;
	group->active_ns = MAX(group->active_ns, file->active_ns);
	read_totals_add(&group->reads, &file->reads);
}

static void gather(const struct snapshot *snapshot, struct file_group groups[MAX_GROUPS])
{
	struct table paths = { 0 }; /* one entry for each path in each group */

	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *file = &snapshot->files[i];
		enum finding_kind kind = findings_problem_of(file);

		if (kind == FINDING_UNKNOWN || !finding_is_current(snapshot, file->idle_ns))
			continue;
		for (struct file_group *group = groups; group < groups + MAX_GROUPS; group++) {
			if (!group->worst ||
			    (group->kind == kind && belong_together(group->worst, file))) {
				join(snapshot, group, kind, file, &paths);
				break;
			}
		}
	}
	table_clear(&paths);
}

int findings_add_files(struct snapshot *snapshot)
{
	struct file_group *groups = calloc(MAX_GROUPS, sizeof(*groups));
	int err = 0;

	if (!groups)
		return -ENOMEM;
	gather(snapshot, groups);
	for (size_t i = 0; i < MAX_GROUPS && groups[i].worst && !err; i++) {
		struct finding_draft draft = { .kind = groups[i].kind,
					       .cost_ns = groups[i].cost_ns,
					       .file_id = groups[i].worst->id,
					       .bdi = groups[i].worst->bdi,
					       .pid = groups[i].worst->pid };

		if (!is_notable(&groups[i]))
			continue;
		findings_describe_group(snapshot, &groups[i], &draft);
		err = finding_commit(snapshot, &draft);
	}
	free(groups);
	return err;
}

/* Whether @finding is about the file's process as a whole, and the file has a part in it. */
static bool covers_process(const struct snapshot_finding *finding, const struct snapshot_file *file)
{
	if (finding->pid != file->pid)
		return false;
	if (finding_is(finding, FINDING_MEMORY_LIMIT) ||
	    finding_is(finding, FINDING_CACHE_EVICTION))
		return file->refault_wait_ns;
	if (finding_is(finding, FINDING_SLOW_START))
		return file->loaded_at_start;
	return file->walk_id && finding_is(finding, FINDING_MANY_SMALL_FILES);
}

const struct snapshot_finding *findings_about(const struct snapshot *snapshot,
					      const struct snapshot_file *file)
{
	enum finding_kind kind = findings_problem_of(file);

	for (size_t i = 0; i < snapshot->findings_count; i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];
		const struct snapshot_file *named;

		if (covers_process(finding, file))
			return finding;
		if (kind == FINDING_UNKNOWN || !finding_is(finding, kind))
			continue;
		named = findings_file(snapshot, finding->file_id);
		if (named && belong_together(named, file))
			return finding;
	}
	return NULL;
}

const char *findings_all_clear(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	const struct snapshot_device *device = findings_device(snapshot, file->bdi);
	enum finding_kind kind = findings_problem_of(file);

	if (file->loaded_at_start)
		return "It is code that its process loaded while starting.";
	if (file->walk_id)
		return "It is one of many files that its program reads briefly. Readahead cannot "
		       "help with those; only reading the next files in advance can.";
	if (mostly_prefetched(file))
		return "pagepilot prefetches most of it, ahead of its reader.";
	if (file->refault_wait_ns > file->wait_ns / 2)
		return "It is read again after being evicted for want of memory.";
	if (file->size_bytes && file->size_bytes <= file->max_window_bytes && !keeps_waiting(file))
		return "It is no larger than one window, so tuning readahead cannot help.";
	if (kind == FINDING_SCATTERED)
		return "It is read at random, but its reader has not waited enough for a finding.";
	if (file->pattern == PATTERN_UNKNOWN || kind != FINDING_UNKNOWN)
		return "Too little of it has been read from the device lately to judge it.";
	if (!keeps_waiting(file) &&
	    finding_percent(file->wait_ns, file->active_ns) < SCATTERED_PERCENT)
		return "Its reader seldom waits for this file, so its readahead needs no tuning.";
	if (device && finding_saturates(device, &device->mean_load))
		return "Its reader waits because the device is saturated. Only a faster device, or "
		       "less other work on it, can help.";
	return "Its reader waits although it reads in large requests, so tuning readahead is "
	       "unlikely to gain much.";
}

/* Counts the streams on the file's device that were being read halfway through this file. */
static uint32_t streams_beside(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	uint32_t streams = 0;

	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *other = &snapshot->files[i];
		uint64_t middle_ns = file->idle_ns + file->active_ns / 2;

		if (finding_reads_forward(other) && other->idle_ns <= middle_ns &&
		    middle_ns <= other->idle_ns + other->active_ns &&
		    !strcmp(other->bdi, file->bdi))
			streams += other->streams;
	}
	return MAX(streams, file->streams);
}

/* The window that the device's model gives each of those streams, as a power of two. */
static uint64_t stream_window_bytes(const struct snapshot *snapshot,
				    const struct snapshot_file *file)
{
	const struct snapshot_device *device = findings_device(snapshot, file->bdi);
	uint64_t needed_bytes, bytes = STREAM_MIN_BYTES;
	struct device_costs costs;

	if (!device || !device->model.bandwidth_bytes_per_s)
		return STREAM_DEFAULT_BYTES;
	costs = device_costs_of(&device->model);
	needed_bytes = MIN(device_stream_window_bytes(&costs, streams_beside(snapshot, file)),
			   STREAM_MAX_BYTES);
	while (2 * bytes <= needed_bytes)
		bytes *= 2;
	return bytes;
}

uint64_t findings_window_for(const struct snapshot *snapshot, enum finding_kind kind,
			     const struct snapshot_file *file)
{
	switch (kind) {
	case FINDING_RANDOM_WASTE:
		return RANDOM_WINDOW_BYTES;
	case FINDING_SMALL_WINDOW:
		return stream_window_bytes(snapshot, file);
	case FINDING_REVERSE:
		/*
		 * A larger window helps only a mapping: unlike read(2), a fault also reads earlier
		 * pages.
		 */
		return file->mapped && !file->hint_random ? stream_window_bytes(snapshot, file) : 0;
	case FINDING_THRASHING:
		if (file->max_window_bytes <= CROWDED_MIN_BYTES)
			return 0;
		return clamp_u64(file->max_window_bytes / 16, CROWDED_MIN_BYTES, CROWDED_MAX_BYTES);
	default:
		return 0;
	}
}
