/* SPDX-License-Identifier: GPL-2.0-only */
/* The tracked files as totals and as snapshot rows. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "track/read_totals.h"
#include "track/reads.h"
#include "util/text.h"

/* When a snapshot cannot list every file, open files that were read this recently come first. */
#define CURRENT_NS (5 * NS_PER_S)

struct read_totals reads_totals(const struct host *host, const struct read_file *file)
{
	const struct page_account *account = &file->account;
	/*
	 * The kernel's counters lag the page account by one window until the file is next queried,
	 * so the account's figures are capped to fit them.
	 */
	uint64_t fetched = file->counts.kernel.fetched_pages,
		 prefetched = file->counts.kernel.prefetched_pages;
	uint64_t unasked = minus(fetched, file->counts.kernel.demanded_pages);
	uint64_t wasted = MIN(account->wasted_pages, unasked);
	uint64_t pending = MIN(account->pending_pages, unasked - wasted);

	return (struct read_totals){
		.fetched_bytes = host_bytes(host, fetched),
		.used_bytes = host_bytes(host, fetched - wasted - pending),
		.unconsumed_bytes = host_bytes(host, pending),
		.wasted_bytes = host_bytes(host, wasted),
		.thrashed_bytes = host_bytes(host, file->thrash.pages),
		.prefetched_bytes = host_bytes(host, prefetched),
		.prefetch_used_bytes =
			host_bytes(host, minus(prefetched, account->prefetch_pending_pages +
								   account->prefetch_wasted_pages)),
		.prefetch_wasted_bytes =
			host_bytes(host, MIN(account->prefetch_wasted_pages, prefetched)),
		.windows = file->counts.windows + file->counts.kernel.unsent_misses,
		.misses = file->counts.misses + file->counts.kernel.unsent_misses,
		.waits = file->counts.waits + file->counts.kernel.unsent_misses,
	};
}

void reads_publish(const struct reads *reads, struct read_file *file)
{
	struct read_totals totals = reads_totals(reads->host, file);

	read_totals_add_difference(&file->device->reads.totals, &totals, &file->counts.published);
	read_totals_add_difference(&file->cgroup->reads.totals, &totals, &file->counts.published);
	file->counts.published = totals;
}

static bool is_thrashing(const struct reads *reads, const struct read_file *file,
			 uint64_t recent_ns)
{
	return file->thrash.last_ns && reads->host->now_ns - file->thrash.last_ns <= recent_ns;
}

uint64_t reads_rate(const struct reads *reads, const struct read_file *file)
{
	return rate_per_s(&file->counts.device_share, reads->host->now_ns);
}

void reads_describe(const struct reads *reads, const struct read_file *file, uint64_t recent_ns,
		    struct snapshot_file *row)
{
	const struct host *host = reads->host;

	*row = (struct snapshot_file){
		.id = file->node.key,
		.path = file->path,
		.cgroup = (char *)host_cgroup_path(file->cgroup),
		.pid = file->pid,
		.pattern = file->access.votes.pattern,
		.streams = pattern_streams(&file->access.votes),
		.thrashing = is_thrashing(reads, file, recent_ns),
		.mapped = file->state.flags & WINDOW_MAPPED,
		.hint_random = file->state.flags & FILE_HINT_RANDOM,
		.hint_sequential = file->state.hint_sequential,
		.closed = file->state.flags & FILE_CLOSED,
		.no_descriptor = file->state.flags & FILE_NO_DESCRIPTOR,
		.size_bytes = host_bytes(host, file->state.size_pages),
		.window_bytes = host_bytes(host, file->state.window_pages),
		.max_window_bytes = host_bytes(host, file->state.max_pages),
		.request_bytes = host_bytes(host, file->state.request_pages),
		.active_ns = file->last_ns - file->first_ns,
		.idle_ns = host->now_ns - file->last_ns,
		.bytes_per_s = file->state.flags & FILE_CLOSED ? 0 : reads_rate(reads, file),
		.wait_ns = file->counts.wait_ns,
		.refault_wait_ns = file->refaults.wait_ns,
		.loaded_at_start = file->loaded_at_start,
		.reads = reads_totals(reads->host, file),
	};
	text_copy(row->comm, sizeof(row->comm), file->comm);
	text_copy(row->bdi, sizeof(row->bdi), file->device->facts.bdi);
	text_copy(row->fstype, sizeof(row->fstype), file->fstype);
}

struct ranked {
	const struct read_file *file;
	bool current;
};

static int by_size(const void *a, const void *b)
{
	const struct read_file *x = ((const struct ranked *)a)->file;
	const struct read_file *y = ((const struct ranked *)b)->file;

	if (x->counts.kernel.fetched_pages != y->counts.kernel.fetched_pages)
		return x->counts.kernel.fetched_pages < y->counts.kernel.fetched_pages ? 1 : -1;
	return (x->node.key > y->node.key) - (x->node.key < y->node.key);
}

static int by_interest(const void *a, const void *b)
{
	return ((const struct ranked *)b)->current - ((const struct ranked *)a)->current ?:
		       by_size(a, b);
}

static int add_row(const struct reads *reads, const struct read_file *file, uint64_t recent_ns,
		   struct snapshot *snapshot)
{
	struct snapshot_file *row = snapshot_append(snapshot, files);

	if (!row)
		return -ENOMEM;
	reads_describe(reads, file, recent_ns, row);
	row->path = strdup(row->path);
	row->cgroup = strdup(row->cgroup);
	return row->path && row->cgroup ? 0 : -ENOMEM;
}

static int add_marks(const struct read_file *file, struct snapshot *snapshot)
{
	for (uint32_t i = 0; file && file->history && i < file->history->count; i++) {
		struct snapshot_mark *mark = snapshot_append(snapshot, marks);

		if (!mark)
			return -ENOMEM;
		*mark = file->history->marks[i];
	}
	return 0;
}

static void publish_all(struct reads *reads, uint64_t recent_ns)
{
	struct host_device *device;
	struct host_cgroup *cgroup;
	struct read_file *file;

	table_for_each(&reads->host->devices, device)
		device->reads.thrashing_files = 0;
	table_for_each(&reads->host->cgroups, cgroup)
		cgroup->reads.thrashing_files = 0;
	table_for_each(&reads->files, file) {
		reads_publish(reads, file);
		file->device->reads.thrashing_files += is_thrashing(reads, file, recent_ns);
		file->cgroup->reads.thrashing_files += is_thrashing(reads, file, recent_ns);
	}
}

int reads_snapshot(struct reads *reads, const struct snapshot_request *request, uint64_t recent_ns,
		   struct snapshot *snapshot)
{
	struct ranked *ranking = calloc(table_count(&reads->files) + 1, sizeof(*ranking));
	const struct read_file *file;
	size_t count = 0;
	int err = 0;

	if (!ranking)
		return -ENOMEM;
	publish_all(reads, recent_ns);
	table_for_each(&reads->files, file)
		ranking[count++] = (struct ranked){
			file, file->node.key == request->detail_file_id ||
				      (!(file->state.flags & FILE_CLOSED) &&
				       reads->host->now_ns - file->last_ns < CURRENT_NS)
		};
	if (count > request->max_files) {
		if (request->max_files)
			qsort(ranking, count, sizeof(*ranking), by_interest);
		snapshot->omitted_files = count - request->max_files;
		count = request->max_files;
	}
	qsort(ranking, count, sizeof(*ranking), by_size);
	for (size_t i = 0; i < count && !err; i++)
		err = add_row(reads, ranking[i].file, recent_ns, snapshot);
	free(ranking);
	snapshot->forgotten_files += reads->forgotten_files;
	snapshot->forgotten_streams = reads->run_pool.forgotten_streams;
	snapshot->untracked_bytes = host_bytes(reads->host, reads->pages.untracked_pages);
	snapshot->detail_file_id = request->detail_file_id;
	return err ?: add_marks(table_find(&reads->files, request->detail_file_id), snapshot);
}
