/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/file_savings.h"

#include "model/cold_reads.h"

/* When the table is full, the file that was added first loses its baseline. */
#define FILES_MAX 4096
/* A baseline needs this many waits. Files with fewer, which are most files, get no entry. */
#define BASELINE_WAITS 4
/* Waits and misses count for this long after the file's latest prefetch. */
#define PREFETCH_NS NS_PER_S
/* A wait this soon after a served read on the same device may have queued behind that read. */
#define DISTURBED_NS (200 * NS_PER_MS)
/* A reader often finishes within this time of its last window. */
#define FINISHING_NS NS_PER_S
#define IDLE_NS (10 * NS_PER_S)

struct file_reading {
	uint64_t time_ns; /* of the file's latest window */
	uint64_t wait_ns;
	struct read_totals totals;
	uint64_t demanded_pages;
};

struct file_estimate {
	struct table_node node; /* the key is its file_id */
	struct read_file *file;
	struct file_reading counted; /* what has entered the baseline or the estimate so far */
	struct wait_baseline baseline; /* all zeros if there is none */
	enum reader_kind kind; /* of the baseline */
	uint32_t base_pages; /* the limit that the file would have without the agent */
	bool retuned; /* its latest window had another limit than that */
	bool would_serve; /* in a dry run, a controller has chosen the file */
	bool in_bulk; /* a tree or replay worker has prefetched it */
	bool sampled; /* its pages have been sampled since it was closed */
	uint64_t prefetched_ns; /* when it was last prefetched; 0 if never */
	double uncounted_pages; /* fetched while it was prefetched, and not yet credited */
};

static struct file_reading take_reading(const struct decide_context *decide,
					const struct read_file *file)
{
	return (struct file_reading){ .time_ns = file->last_ns,
				      .wait_ns = file->counts.wait_ns,
				      .totals = reads_totals(decide->host, file),
				      .demanded_pages = file->counts.kernel.demanded_pages };
}

/* Returns the rise of a counter in pages. The used counters can dip, so @counted never falls. */
static double take_pages(const struct host *host, uint64_t *counted, uint64_t bytes)
{
	uint64_t added = minus(bytes, *counted);

	*counted += added;
	return (double)host_pages(host, added);
}

/* Returns what has happened since the last call. */
static struct file_interval take_interval(const struct decide_context *decide,
					  struct file_estimate *estimate)
{
	const struct file_reading now = take_reading(decide, estimate->file);
	struct file_reading *counted = &estimate->counted;
	struct read_totals *totals = &counted->totals;
	const struct host *host = decide->host;
	const struct file_interval interval = {
		.elapsed_ns = (double)minus(now.time_ns, counted->time_ns),
		.wait_ns = (double)minus(now.wait_ns, counted->wait_ns),
		.fetched_pages = take_pages(host, &totals->fetched_bytes, now.totals.fetched_bytes),
		.used_pages = take_pages(host, &totals->used_bytes, now.totals.used_bytes),
		.thrashed_pages =
			take_pages(host, &totals->thrashed_bytes, now.totals.thrashed_bytes),
		.demanded_pages = (double)minus(now.demanded_pages, counted->demanded_pages),
		.prefetch_used_pages = take_pages(host, &totals->prefetch_used_bytes,
						  now.totals.prefetch_used_bytes),
		.misses = (double)minus(now.totals.misses, totals->misses),
		.windows = (double)minus(now.totals.windows, totals->windows),
	};

	counted->time_ns = now.time_ns;
	counted->wait_ns = now.wait_ns;
	counted->demanded_pages = now.demanded_pages;
	totals->misses = now.totals.misses;
	totals->windows = now.totals.windows;
	return interval;
}

/*
 * Returns the file's entry, or NULL without memory. A new entry counts from the file's first window
 * if @from_start is set, and otherwise from now.
 */
static struct file_estimate *get_estimate(struct decide_context *decide, struct read_file *file,
					  bool from_start)
{
	struct file_estimate *estimate = table_find(&decide->savings.files, file->node.key);

	if (estimate)
		return estimate;
	if (table_count(&decide->savings.files) >= FILES_MAX) {
		estimate = table_first(&decide->savings.files);
		savings_forget(decide, estimate->file);
	}
	estimate = table_add(&decide->savings.files, file->node.key, sizeof(*estimate));
	if (!estimate)
		return NULL;
	estimate->file = file;
	estimate->base_pages = file->state.max_pages;
	if (from_start)
		estimate->counted.time_ns = file->first_ns;
	else
		estimate->counted = take_reading(decide, file);
	return estimate;
}

static bool is_prefetched(const struct decide_context *decide, const struct file_estimate *estimate)
{
	return estimate->prefetched_ns &&
	       decide->host->now_ns - estimate->prefetched_ns < PREFETCH_NS;
}

/* A window limit makes no difference to a reader for which the kernel does not read ahead. */
static bool is_served(const struct decide_context *decide, const struct file_estimate *estimate)
{
	return estimate->would_serve || is_prefetched(decide, estimate) ||
	       (estimate->retuned && reader_kind_of(estimate->file) != READER_MISSES);
}

/* Identifies the file's process and device together. Never 0. */
static uint64_t reader_key(const struct read_file *file)
{
	return table_key_pair(file->pid, file->device->node.key) | 1;
}

static struct wait_baseline baseline_of(const struct decide_context *decide,
					const struct file_estimate *estimate, enum reader_kind kind)
{
	struct wait_baseline baseline =
		baseline_from_model(decide->host, estimate->file, estimate->base_pages, kind);

	if (estimate->baseline.fetched_pages > 0 && estimate->kind == kind)
		baseline = estimate->baseline;
	else if (decide->savings.latest[kind].reader_key == reader_key(estimate->file))
		baseline = decide->savings.latest[kind].baseline;
	/* The kernel reads ahead at the start of any file, but will not for this reader again. */
	if (kind == READER_MISSES)
		baseline.fetched_pages = MAX(baseline.demanded_pages, 1);
	return baseline;
}

/*
 * Each page that the reader asks for would have cost a miss, unless an earlier miss had brought it
 * in too. So the misses could at most have fetched the pages that were in fact fetched.
 */
static double prefetched_wait_ns(struct file_estimate *estimate,
				 const struct wait_baseline *baseline, double asked_pages)
{
	double pages = MIN(asked_pages * baseline->fetched_pages / MAX(baseline->demanded_pages, 1),
			   estimate->uncounted_pages);

	estimate->uncounted_pages -= pages;
	return pages * baseline->wait_ns / baseline->fetched_pages;
}

/*
 * With another read-around, each fault would still have been a miss, at the original size. But if
 * nothing is evicted, larger windows soon hold the whole file, and the misses stop.
 */
static double read_around_wait_ns(const struct decide_context *decide,
				  const struct file_estimate *estimate,
				  const struct wait_baseline *baseline,
				  const struct file_interval *interval)
{
	const struct read_file *file = estimate->file;
	const struct host *host = decide->host;
	double pages_per_miss = baseline->fetched_pages / MAX(baseline->demanded_pages, 1);
	double earlier_pages =
		((double)estimate->counted.demanded_pages - interval->demanded_pages) *
		pages_per_miss;
	double pages = interval->demanded_pages * pages_per_miss;
	uint64_t memory_bytes = file->state.memory_limit_mib ? file->state.memory_limit_mib * MIB :
							       host->start.memory_bytes;

	if (!file->inode->short_of_memory &&
	    host_bytes(host, file->state.size_pages) < memory_bytes)
		pages = MIN(pages, MAX((double)file->state.size_pages - earlier_pages, 0));
	return pages * baseline->wait_ns / baseline->fetched_pages;
}

/* The time that the interval's reads would have waited without the agent. */
static double untuned_wait_ns(const struct decide_context *decide, struct file_estimate *estimate,
			      const struct file_interval *interval)
{
	enum reader_kind kind = reader_kind_of(estimate->file);
	const struct wait_baseline baseline = baseline_of(decide, estimate, kind);

	if (is_prefetched(decide, estimate)) {
		estimate->uncounted_pages += interval->fetched_pages;
		return prefetched_wait_ns(estimate, &baseline,
					  interval->prefetch_used_pages + interval->demanded_pages);
	}
	if (!is_served(decide, estimate))
		return prefetched_wait_ns(estimate, &baseline, interval->prefetch_used_pages);
	return kind == READER_STREAM ? baseline_stream_wait_ns(&baseline, interval) :
				       read_around_wait_ns(decide, estimate, &baseline, interval);
}

/* The time that the interval's reads would have waited if the dry run had acted. */
static double tuned_wait_ns(const struct decide_context *decide,
			    const struct file_estimate *estimate,
			    const struct file_interval *interval)
{
	const struct read_file *file = estimate->file;
	const struct host *host = decide->host;
	const struct device_costs costs = cold_costs(&host_learner(host, file->device)->model);
	double work_ns = MAX(interval->elapsed_ns - interval->wait_ns, 0);
	double device_ns = (interval->fetched_pages - interval->thrashed_pages) *
			   (double)host_bytes(host, 1) * costs.ns_per_byte;

	/* Where readahead is evicted unread, a smaller window makes each miss cheaper. */
	if (reader_kind_of(file) == READER_READ_AROUND && file->inode->short_of_memory)
		return interval->misses * cold_miss_ns(&costs, host_bytes(host, 1));
	if (file->access.votes.pattern == PATTERN_STRIDED)
		device_ns = MAX(device_ns, interval->misses * costs.request_ns);
	return MAX(device_ns - work_ns, 0);
}

/* Whether the policy, or a pause, allows nothing to be done for the file. */
static bool is_excluded(struct decide_context *decide, struct read_file *file)
{
	const struct policy_values *policy = decide_policy(decide, file);

	return policy->readahead == TUNING_KEEP && !policy->prefetch;
}

/* Adds what the file has saved since it was last counted. */
static void count(struct decide_context *decide, struct file_estimate *estimate)
{
	bool served = is_served(decide, estimate);
	struct file_interval interval;
	double saved_ns;

	if (!served && estimate->uncounted_pages < 1)
		return;
	interval = take_interval(decide, estimate);
	if (decide->action_log.dry_run && is_excluded(decide, estimate->file))
		return;
	if (decide->action_log.dry_run) {
		saved_ns = interval.wait_ns - tuned_wait_ns(decide, estimate, &interval);
	} else {
		saved_ns = untuned_wait_ns(decide, estimate, &interval);
		if (estimate->in_bulk)
			saved_ns = savings_beyond_overlap_ns(&decide->savings, estimate->file->path,
							     PRICED_BY_MISSES, saved_ns);
		saved_ns -= served ? interval.wait_ns : 0;
	}
	savings_add(decide, estimate->file->cgroup, saved_ns);
}

/* The waits of a stream say nothing of what single misses cost, once its reader starts to jump. */
static void drop_stream_baseline(struct file_estimate *estimate)
{
	if (estimate->kind == READER_STREAM && reader_kind_of(estimate->file) != READER_STREAM)
		estimate->baseline = (struct wait_baseline){ 0 };
}

/* Returns the file's entry, in which nothing from before this moment remains to be counted. */
static struct file_estimate *begin_service(struct decide_context *decide, struct read_file *file)
{
	struct file_estimate *estimate = get_estimate(decide, file, false);

	if (!estimate || is_served(decide, estimate))
		return estimate;
	count(decide, estimate);
	take_interval(decide, estimate);
	drop_stream_baseline(estimate);
	/* A reader's pattern is often not yet known when its baseline is taken. */
	if (estimate->baseline.fetched_pages > 0) {
		estimate->kind = reader_kind_of(file);
		decide->savings.latest[estimate->kind].reader_key = reader_key(file);
		decide->savings.latest[estimate->kind].baseline = estimate->baseline;
	}
	return estimate;
}

void savings_note_file(struct decide_context *decide, struct read_file *file)
{
	struct file_estimate *estimate = begin_service(decide, file);

	if (estimate && decide->action_log.dry_run)
		estimate->would_serve = true;
	else if (estimate)
		estimate->prefetched_ns = decide->host->now_ns;
}

bool file_savings_window(struct decide_context *decide, struct read_file *file,
			 const struct window_event *window, uint32_t base_pages, bool in_bulk)
{
	struct file_estimate *estimate = table_find(&decide->savings.files, file->node.key);
	bool retuned = base_pages && file->state.max_pages != base_pages &&
		       file->state.size_pages > MIN(file->state.max_pages, base_pages);
	/*
	 * A tree or replay worker's reads are credited by its own controller, as whole readahead
	 * windows. That is far too little for a file in which each small read is a miss. They
	 * are reported for the inode's last reader, who gains nothing if it has closed the file.
	 */
	bool prefetched = window->trigger == TRIGGER_PREFETCH &&
			  ((estimate && is_prefetched(decide, estimate)) ||
			   (!(file->state.flags & FILE_CLOSED) &&
			    (!in_bulk || (reader_kind_of(file) == READER_MISSES &&
					  file->counts.misses >= BASELINE_WAITS))));

	if (decide->action_log.dry_run)
		return estimate && estimate->would_serve;
	if (prefetched || (retuned && reader_kind_of(file) != READER_MISSES))
		estimate = begin_service(decide, file);
	if (prefetched || retuned || in_bulk)
		file->device->served_ns = decide->host->now_ns;
	if (!estimate)
		return false;
	if (estimate->retuned && !retuned)
		count(decide, estimate);
	estimate->retuned = retuned;
	estimate->base_pages = base_pages ?: estimate->base_pages;
	estimate->sampled = false;
	if (prefetched)
		estimate->prefetched_ns = decide->host->now_ns;
	if (prefetched && in_bulk && !estimate->in_bulk) {
		estimate->in_bulk = true;
		savings_note_overlap(&decide->savings, file->path);
	}
	return is_served(decide, estimate);
}

bool file_savings_wait(struct decide_context *decide, struct read_file *file)
{
	struct file_estimate *estimate = table_find(&decide->savings.files, file->node.key);
	uint64_t served_ns = file->device->served_ns;
	struct file_interval interval;

	if (estimate && is_served(decide, estimate))
		return true;
	if (decide->action_log.dry_run || file->counts.waits < BASELINE_WAITS ||
	    (served_ns && decide->host->now_ns - served_ns < DISTURBED_NS))
		return false;
	estimate = get_estimate(decide, file, file->first_ns > served_ns);
	if (!estimate || estimate->uncounted_pages >= 1 ||
	    file->counts.kernel.fetched_pages <=
		    host_pages(decide->host, estimate->counted.totals.fetched_bytes))
		return false;
	/* An interval that began while the device was being served is left out. */
	if (estimate->counted.time_ns <= served_ns) {
		take_interval(decide, estimate);
		return false;
	}
	interval = take_interval(decide, estimate);
	drop_stream_baseline(estimate);
	baseline_learn(&estimate->baseline, &interval);
	estimate->kind = reader_kind_of(file);
	return false;
}

void savings_forget(struct decide_context *decide, struct read_file *file)
{
	struct file_estimate *estimate = table_find(&decide->savings.files, file->node.key);

	if (!estimate)
		return;
	count(decide, estimate);
	table_delete(&decide->savings.files, estimate);
}

void file_savings_tick(struct decide_context *decide, struct reads *reads)
{
	struct file_estimate *estimate;

	table_for_each(&decide->savings.files, estimate) {
		struct read_file *file = estimate->file;
		bool unread = file->account.pending_pages &&
			      (estimate->uncounted_pages >= 1 || estimate->retuned);

		count(decide, estimate);
		/*
		 * The use of a file's last pages would be seen only seconds later. So look whether
		 * the reader has finished, and then sample those pages at once.
		 */
		if (unread && !(file->state.flags & FILE_CLOSED) &&
		    decide->host->now_ns - file->last_ns < FINISHING_NS)
			reads_want_file_query(reads, file);
		if (unread && (file->state.flags & FILE_CLOSED) && !estimate->sampled) {
			pages_hasten_account(&reads->pages, &file->account);
			estimate->sampled = true;
		}
		if (!file->account.prefetch_pending_pages && !is_prefetched(decide, estimate))
			estimate->uncounted_pages = 0;
		if (!unread && (!estimate->would_serve || (file->state.flags & FILE_CLOSED)) &&
		    decide->host->now_ns - file->last_ns > IDLE_NS)
			table_delete(&decide->savings.files, estimate);
	}
}
