/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/refaults.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "memory_events.h"
#include "track/waits.h"
#include "track/working_set.h"
#include "util/text.h"

/*
 * A wait_event sums several waits. The part of it that is put down to refaults is the share of
 * refaults among about this many of the file's latest windows.
 */
#define SHARE_WINDOWS 8
/* A process that has read less than this is no scanner, and is forgotten once it is idle. */
#define SCAN_MIN_BYTES (8 * MIB)
/*
 * A scan is one-pass if the bytes that it reads for the first time are at least this many times the
 * bytes that it reads again.
 */
#define ONE_PASS_RATIO 4
#define TIDY_EVERY_NS NS_PER_S

/*
 * A process that reads from a device. The key is made of its pid and its cgroup. A second entry
 * sums the processes of one name and cgroup, since a scan may be made of many short ones.
 */
struct reader {
	struct table_node node;
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid; /* for a sum, of its latest process */
	bool is_sum;
	uint64_t last_ns;
	uint64_t reclaim_limit_id; /* the cgroup limit that it last ran into, or 0 */
	/* What it has read for the first time, other than at random. */
	struct {
		uint64_t bytes;
		uint64_t first_ns;
		uint64_t last_ns;
	} scan;
	/* What has happened since its first refault. */
	struct {
		uint64_t limit_id;
		uint64_t bytes;
		uint64_t wait_ns;
		uint64_t other_wait_ns;
		uint64_t last_ns;
		uint64_t file_id; /* the file whose refaults it has waited for longest */
		uint64_t file_wait_ns;
		char bdi[EVENT_BDI_BYTES];
	} refaults;
};

/* A cgroup's limit, or the machine's memory. The key is its limit_id. */
struct limit {
	struct table_node node;
	char *path; /* NULL for the machine */
	uint64_t bytes;
	uint32_t flags;
	uint64_t last_ns;
	/* These are valid during a snapshot. */
	uint64_t span_pages;
	uint64_t missing_pages;
	const struct reader *scanners[2]; /* the largest one-pass scans, indexed by is_sum */
};

/* The part of one inode that refaults under one limit. */
struct limited_set {
	struct table_node node;
	uint64_t limit_id;
	uint64_t last_ns;
	struct working_set set;
};

static void *find_or_add(struct refaults *refaults, struct table *table, uint64_t key, size_t size,
			 size_t max_count)
{
	void *entry = table_find(table, key);

	if (!entry && table_count(table) < max_count)
		entry = table_add(table, key, size);
	refaults->untracked += !entry;
	return entry;
}

static uint64_t reader_key(const struct read_file *file)
{
	return table_key_pair(file->pid, file->cgroup->node.key);
}

static struct reader *reader_of(struct refaults *refaults, const struct read_file *file,
				bool is_sum)
{
	uint64_t key = is_sum ? table_key_pair(table_key_of(file->comm), file->cgroup->node.key) :
				reader_key(file);
	struct reader *reader = find_or_add(refaults, &refaults->readers, key, sizeof(*reader),
					    REFAULT_READERS_MAX);

	if (!reader)
		return NULL;
	if (!reader->cgroup)
		reader->cgroup = host_hold_cgroup(refaults->reads->host, file->cgroup->node.key);
	memcpy(reader->comm, file->comm, sizeof(reader->comm));
	reader->pid = file->pid;
	reader->is_sum = is_sum;
	reader->last_ns = refaults->reads->host->now_ns;
	return reader;
}

static struct limit *limit_of(struct refaults *refaults, uint64_t limit_id)
{
	struct limit *limit = find_or_add(refaults, &refaults->limits, limit_id, sizeof(*limit),
					  REFAULT_LIMITS_MAX);

	if (limit)
		limit->last_ns = refaults->reads->host->now_ns;
	if (limit && !limit_id)
		limit->bytes = refaults->reads->host->start.memory_bytes;
	return limit;
}

static void take_reclaim(struct refaults *refaults, const struct read_file *file,
			 const struct reclaim_event *event)
{
	const struct host *host = refaults->reads->host;
	struct limit *limit;

	if (!event->limit_id || event->limit_pages >= host_pages(host, host->start.memory_bytes))
		return;
	for (int is_sum = 0; is_sum <= 1; is_sum++) {
		struct reader *reader = reader_of(refaults, file, is_sum);

		if (reader)
			reader->reclaim_limit_id = event->limit_id;
	}
	limit = limit_of(refaults, event->limit_id);
	if (!limit)
		return;
	/* The path is taken anew, since a removed cgroup's ID can pass to another. */
	free(limit->path);
	limit->path = host_join_path(event->names, event->head.size - sizeof(*event), false);
	limit->bytes = limit->path ? host_bytes(host, event->limit_pages) : 0;
	limit->flags = event->flags;
}

static void add_to_set(struct refaults *refaults, const struct read_file *file,
		       const struct window_event *window)
{
	uint64_t limit_id = file->refaults.limit_id;
	struct limited_set *entry = find_or_add(refaults, &refaults->sets,
						table_key_pair(limit_id, file->inode->node.key),
						sizeof(*entry), REFAULT_FILES_MAX);
	/* A random reader needs only the pages that it asked for, not its whole window. */
	bool random = file->access.votes.pattern == PATTERN_RANDOM;
	uint64_t start = random ? window->index : window->start;

	if (!entry)
		return;
	entry->limit_id = limit_id;
	entry->last_ns = refaults->reads->host->now_ns;
	working_set_add(&entry->set, start,
			start + (random ? window->request_pages : window->pages),
			file->state.size_pages, file->state.cached_pages);
}

static void count_read(struct reader *reader, const struct read_file *file, uint64_t bytes,
		       bool refault)
{
	if (!reader)
		return;
	if (refault) {
		reader->refaults.limit_id = file->refaults.limit_id;
		reader->refaults.bytes += bytes;
		reader->refaults.last_ns = reader->last_ns;
	} else if (file->access.votes.pattern != PATTERN_RANDOM) {
		reader->scan.bytes += bytes;
		reader->scan.first_ns = reader->scan.first_ns ?: reader->last_ns;
		reader->scan.last_ns = reader->last_ns;
	}
}

/* The pages that @window stands for. */
static uint64_t take_pages(struct read_file *file, const struct window_event *window)
{
	const struct file_counters *kernel = &file->counts.kernel;
	uint64_t unsent_misses = minus(kernel->unsent_misses, file->refaults.unsent_misses);
	uint64_t uncounted_pages = minus(kernel->fetched_pages, file->refaults.counted_pages);

	file->refaults.unsent_misses = kernel->unsent_misses;
	/* A hint is seen even if its pages are cached, so go by what the one before it fetched. */
	if (window->trigger == TRIGGER_HINT) {
		file->refaults.counted_pages += uncounted_pages;
		return MIN(file->counts.last_offer_pages, uncounted_pages);
	}
	file->refaults.counted_pages = kernel->fetched_pages + file->counts.last_offer_pages;
	return file->counts.last_offer_pages + unsent_misses * MAX(file->state.request_pages, 1);
}

static void take_window(struct refaults *refaults, struct read_file *file,
			const struct window_event *window)
{
	uint64_t bytes = host_bytes(refaults->reads->host, take_pages(file, window));
	struct reader *reader = bytes ? reader_of(refaults, file, false) : NULL;
	bool refault = window->flags & WINDOW_REFAULT;

	if (!reader)
		return;
	file->refaults.share += ((double)refault - file->refaults.share) /
				(double)clamp_u64(file->counts.windows, 1, SHARE_WINDOWS);
	count_read(reader, file, bytes, refault);
	count_read(reader_of(refaults, file, true), file, bytes, refault);
	if (refault) {
		limit_of(refaults, file->refaults.limit_id);
		add_to_set(refaults, file, window);
	}
}

static void take_wait(struct refaults *refaults, struct read_file *file, uint64_t wait_ns)
{
	struct reader *reader = table_find(&refaults->readers, reader_key(file));
	uint64_t refault_ns = (uint64_t)((double)wait_ns * file->refaults.share);

	if (!reader || !reader->refaults.last_ns)
		return;
	file->refaults.wait_ns += refault_ns;
	reader->refaults.wait_ns += refault_ns;
	reader->refaults.other_wait_ns += minus(wait_ns, refault_ns);
	if (file->refaults.wait_ns <= reader->refaults.file_wait_ns)
		return;
	reader->refaults.file_id = file->node.key;
	reader->refaults.file_wait_ns = file->refaults.wait_ns;
	text_copy(reader->refaults.bdi, sizeof(reader->refaults.bdi), file->device->facts.bdi);
}

static bool is_stale(const struct refaults *refaults, uint64_t last_ns)
{
	return refaults->reads->host->now_ns - last_ns > refaults->recent_ns;
}

static void forget_reader(struct refaults *refaults, struct reader *reader)
{
	host_drop_cgroup(reader->cgroup);
	table_delete(&refaults->readers, reader);
}

static void forget_limit(struct refaults *refaults, struct limit *limit)
{
	free(limit->path);
	table_delete(&refaults->limits, limit);
}

static void tidy(struct refaults *refaults)
{
	uint64_t now_ns = refaults->reads->host->now_ns;
	struct limited_set *entry;
	struct reader *reader;
	struct limit *limit;

	if (now_ns - refaults->tidied_ns < TIDY_EVERY_NS)
		return;
	refaults->tidied_ns = now_ns;
	table_for_each(&refaults->readers, reader) {
		if (is_stale(refaults, reader->scan.last_ns))
			memset(&reader->scan, 0, sizeof(reader->scan));
		if (is_stale(refaults, reader->refaults.last_ns))
			memset(&reader->refaults, 0, sizeof(reader->refaults));
		if (!reader->refaults.last_ns && reader->scan.bytes < SCAN_MIN_BYTES &&
		    now_ns - reader->last_ns > TIDY_EVERY_NS)
			forget_reader(refaults, reader);
	}
	table_for_each(&refaults->limits, limit)
		if (is_stale(refaults, limit->last_ns))
			forget_limit(refaults, limit);
	table_for_each(&refaults->sets, entry)
		if (is_stale(refaults, entry->last_ns))
			table_delete(&refaults->sets, entry);
}

void refaults_event(struct refaults *refaults, const struct event *event)
{
	const struct reclaim_event *reclaim = EVENT_AS(struct reclaim_event, event);
	const struct refault_event *refault = EVENT_AS(struct refault_event, event);
	const struct window_event *window = EVENT_AS(struct window_event, event);
	const struct wait_event *wait = waits_as_wait(event);
	const struct table *files = &refaults->reads->files;
	struct read_file *file;

	if (event->type == EVENT_TICK) {
		tidy(refaults);
	} else if (event->type == EVENT_WINDOW && window) {
		if ((file = table_find(files, window->file_id)))
			take_window(refaults, file, window);
	} else if (event->type == EVENT_RECLAIM && reclaim) {
		if ((file = table_find(files, reclaim->file_id)))
			take_reclaim(refaults, file, reclaim);
	} else if (event->type == EVENT_REFAULT && refault) {
		if ((file = table_find(files, refault->file_id)))
			file->refaults.limit_id = refault->limit_id;
	} else if (wait && (file = table_find(files, wait->file_id))) {
		take_wait(refaults, file, wait->wait_ns);
	}
}

static uint64_t scanned_bytes(const struct reader *scanner)
{
	return scanner ? scanner->scan.bytes : 0;
}

/* Sums the working sets under each limit, and finds its largest one-pass scans. */
static void measure_limits(struct refaults *refaults)
{
	const struct limited_set *entry;
	const struct reader *reader;
	struct limit *limit;

	table_for_each(&refaults->limits, limit) {
		limit->span_pages = limit->missing_pages = 0;
		limit->scanners[false] = limit->scanners[true] = NULL;
	}
	table_for_each(&refaults->sets, entry) {
		limit = table_find(&refaults->limits, entry->limit_id);
		if (!limit)
			continue;
		limit->span_pages += working_set_pages(&entry->set);
		limit->missing_pages += working_set_missing_pages(&entry->set);
	}
	/*
	 * A scan is counted only under the limit that it last ran into. If it is held by a limit of
	 * its own, it cannot displace pages under an ancestor's limit.
	 */
	table_for_each(&refaults->readers, reader) {
		limit = table_find(&refaults->limits, reader->reclaim_limit_id);
		if (limit && reader->scan.bytes >= SCAN_MIN_BYTES &&
		    reader->scan.bytes / ONE_PASS_RATIO >= reader->refaults.bytes &&
		    reader->scan.bytes > scanned_bytes(limit->scanners[reader->is_sum]))
			limit->scanners[reader->is_sum] = reader;
	}
}

static const char *setting_of(const struct limit *limit)
{
	if (!limit->path)
		return "";
	if (limit->flags & RECLAIM_CGROUP_V1)
		return "memory.limit_in_bytes";
	return limit->flags & RECLAIM_HIGH ? "memory.high" : "memory.max";
}

/*
 * Returns the scan by another process or program that may have displaced @victim's pages, or NULL.
 */
static const struct reader *scanner_for(const struct reader *victim, const struct limit *limit)
{
	const struct reader *scanner = limit->scanners[false], *sum = limit->scanners[true];

	if (scanner == victim)
		scanner = NULL;
	if (scanned_bytes(sum) > scanned_bytes(scanner) &&
	    (sum->cgroup != victim->cgroup || strcmp(sum->comm, victim->comm) != 0))
		scanner = sum;
	return scanner && scanner->scan.first_ns <= victim->refaults.last_ns ? scanner : NULL;
}

static int add_row(const struct host *host, const struct reader *reader, const struct limit *limit,
		   struct snapshot *snapshot)
{
	struct snapshot_refaults *row = snapshot_append(snapshot, refaults);
	const struct reader *scanner = scanner_for(reader, limit);

	if (!row)
		return -ENOMEM;
	*row = (struct snapshot_refaults){
		.cgroup = strdup(host_cgroup_path(reader->cgroup)),
		.pid = reader->pid,
		.file_id = reader->refaults.file_id,
		.bytes = reader->refaults.bytes,
		.wait_ns = reader->refaults.wait_ns,
		.other_wait_ns = reader->refaults.other_wait_ns,
		.limit_cgroup = strdup(limit->path ?: ""),
		.limit_bytes = limit->bytes,
		.span_bytes = host_bytes(host, limit->span_pages),
		.working_set_bytes = limit->bytes + host_bytes(host, limit->missing_pages),
		.scanner_cgroup = strdup(scanner ? host_cgroup_path(scanner->cgroup) : ""),
		.scanner_pid = scanner ? scanner->pid : 0,
		.scanned_bytes = scanned_bytes(scanner),
	};
	text_copy(row->comm, sizeof(row->comm), reader->comm);
	text_copy(row->bdi, sizeof(row->bdi), reader->refaults.bdi);
	text_copy(row->limit_setting, sizeof(row->limit_setting), setting_of(limit));
	text_copy(row->scanner_comm, sizeof(row->scanner_comm), scanner ? scanner->comm : "");
	return row->cgroup && row->limit_cgroup && row->scanner_cgroup ? 0 : -ENOMEM;
}

int refaults_snapshot(struct refaults *refaults, struct snapshot *snapshot)
{
	const struct reader *reader;
	int err = 0;

	measure_limits(refaults);
	table_for_each(&refaults->readers, reader) {
		const struct limit *limit =
			table_find(&refaults->limits, reader->refaults.limit_id);

		if (!err && reader->refaults.wait_ns && limit && limit->bytes)
			err = add_row(refaults->reads->host, reader, limit, snapshot);
	}
	snapshot->untracked_events += refaults->untracked;
	return err;
}

void refaults_release(struct refaults *refaults)
{
	struct reader *reader;
	struct limit *limit;

	table_for_each(&refaults->readers, reader)
		forget_reader(refaults, reader);
	table_for_each(&refaults->limits, limit)
		forget_limit(refaults, limit);
	table_clear(&refaults->sets);
}
