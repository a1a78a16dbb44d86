/* SPDX-License-Identifier: GPL-2.0-only */
/* Reading in one file's chosen extents: how fast, within which budgets, and when it stops. */
#include "decide/budget.h"
#include "decide/prefetch/pauses.h"
#include "decide/prefetch/scattered_state.h"
#include "decide/prefetch/wait_shares.h"
#include "model/prefetch_cost.h"
#include "util/text.h"

/* The first tag for jobs' page-state samples, far above stream prefetch's, which count from 1. */
#define FIRST_TAG (UINT64_C(1) << 62)
/* A job ends this long after the last miss; sooner if the file has been closed since. */
#define UNWANTED_NS NS_PER_S
#define CLOSED_NS (100 * NS_PER_MS)
/* The file is held this long after the last order, since more extents often follow. */
#define LINGER_NS (250 * NS_PER_MS)
#define ORDER_TIMEOUT_NS (5 * NS_PER_S)
#define POLL_MIN_NS (500 * NS_PER_US)
#define POLL_MAX_NS (8 * NS_PER_MS)
/*
 * Reclaim cannot free pages that are still being read, so at most 1/ROOM_SHARE of the available
 * memory is in flight.
 */
#define ROOM_SHARE 4
#define ROOM_MIN_BYTES (256 * KIB)
/*
 * An I/O-bound reader is normally not protected from the queueing delay of its own job. If the jobs
 * on a device have more than this much reading left, it is protected like any neighbour.
 */
#define UNPROTECTED_JOB_NS (10 * NS_PER_S)
/*
 * The pause after a reader has exited. It is brief: a short-lived process is often gone before its
 * file can be opened, but the next one may last longer.
 */
#define PAUSE_READER_LEFT (20 * NS_PER_MS)

static struct host *host_of(const struct scattered_job *job)
{
	return job->scattered->decide->host;
}

static uint64_t budget_ns(const struct scattered_job *job)
{
	return decide_policy(job->scattered->decide, job->file)->latency_budget_ns;
}

void scattered_job_end(struct scattered_job *job, enum outcome outcome, const char *why)
{
	struct scattered *scattered = job->scattered;

	action_log_outcome(&scattered->decide->action_log, job->action, outcome, "read %s; %s",
			   text_bytes(host_bytes(host_of(job), job->fetched_pages)), why);
	scattered->actor->close(job->bulk.handle);
	job->file->claims.pins--;
	job->missed->job = NULL;
	job->missed->first_ns = 0;
	table_delete(&scattered->jobs, job);
}

static void end_and_pause(struct scattered_job *job, enum outcome outcome, const char *why,
			  uint64_t pause_ns)
{
	backoff_fail(&job->missed->backoff, host_of(job)->now_ns, pause_ns);
	scattered_job_end(job, outcome, why);
}

static void on_ended(struct prefetch_client *client, enum prefetch_end end, const char *why)
{
	struct scattered_job *job = container_of(client, struct scattered_job, client);

	/*
	 * A job that has read something did not fail, so its reader's exit must not lengthen the
	 * backoff.
	 */
	if (end == PREFETCH_READER_LEFT && job->fetched_pages)
		job->missed->backoff = (struct backoff){ 0 };
	end_and_pause(job, end == PREFETCH_FAILED ? OUTCOME_FAILED : OUTCOME_ENDED, why,
		      end == PREFETCH_READER_LEFT ? PAUSE_READER_LEFT : PAUSE_FAILED);
}

static void on_submitted(struct prefetch_client *client, uint64_t data_byte)
{
	bulk_read_submitted(&container_of(client, struct scattered_job, client)->bulk, data_byte);
}

static uint64_t log_decision(struct scattered *scattered, const struct missed_file *missed,
			     const struct read_file *file, const struct read_price *price,
			     struct extent extent)
{
	const struct host *host = scattered->decide->host;
	const struct change change = { .time_ns = host_elapsed_ns(host),
				       .setting = "scattered prefetch",
				       .bdi = file->device->facts.bdi,
				       .target = file->path,
				       .from = "off",
				       .to = "on",
				       .comm = file->comm,
				       .container = file->cgroup->label };
	uint64_t pages = extent.end - extent.start;

	return action_log_begin(
		&scattered->decide->action_log, &change,
		"%s has waited %.0f ms for scattered reads; reading in the %s where most fell takes about %.0f ms",
		file->comm, (double)miss_map_wait_ns(&missed->map) / NS_PER_MS,
		text_bytes(host_bytes(host, pages)),
		(double)pages * read_price_ns(price) / NS_PER_MS);
}

void scattered_job_begin(struct scattered *scattered, struct missed_file *missed,
			 struct read_file *file, const struct read_price *price,
			 struct extent extent)
{
	const struct prefetch_actor *actor = scattered->actor;
	const struct host *host = scattered->decide->host;
	uint64_t action = log_decision(scattered, missed, file, price, extent);
	uint64_t tag = FIRST_TAG + ++scattered->last_tag;
	struct scattered_job *job = actor ? table_add(&scattered->jobs, tag, sizeof(*job)) : NULL;
	const char *cause = "out of memory";
	void *handle = NULL;

	savings_note_file(scattered->decide, file);
	if (job) {
		job->client = (struct prefetch_client){ on_ended, on_submitted, missed->shared };
		handle = actor->open(actor->context, file, &job->client, &cause);
	}
	if (!handle) {
		action_log_outcome(&scattered->decide->action_log, action,
				   cause ? OUTCOME_FAILED : OUTCOME_ENDED, "%s",
				   cause ?: PREFETCH_READER_LEFT_TEXT);
		backoff_fail(&missed->backoff, host->now_ns,
			     !actor ? PAUSE_DRY_RUN :
			     cause  ? PAUSE_FAILED :
				      PAUSE_READER_LEFT);
		if (job)
			table_delete(&scattered->jobs, job);
		return;
	}
	job->scattered = scattered;
	job->missed = missed;
	job->file = file;
	job->cgroup = file->cgroup;
	job->bulk = (struct bulk_read){ .actor = actor,
					.handle = handle,
					.inode_id = file->inode->node.key,
					.tag = tag,
					.page_shift = host->start.page_shift };
	job->price = *price;
	job->action = action;
	job->busy_ns = host->now_ns;
	file->claims.pins++;
	missed->job = job;
}

bool scattered_job_add(struct scattered_job *job, struct extent extent)
{
	job->poll_ns = host_of(job)->now_ns;
	return bulk_read_add(&job->bulk, extent);
}

/*
 * Prefetches the rest of the record that the reader has just begun, ahead of the job's next orders.
 * Otherwise each window of a long record would queue behind the job's reads.
 */
static void order_record(struct scattered_job *job, const struct window_event *window)
{
	const struct missed_file *missed = job->missed;
	const struct host *host = host_of(job);
	uint64_t record_pages = missed->missed_pages / MAX(missed->jumps, 1);
	const struct prefetch_order order = {
		.start_byte = (int64_t)host_bytes(host, window->index),
		.length_bytes = host_bytes(host, record_pages),
		.count = 1,
	};

	if (record_pages > 2 * (uint64_t)window->pages && job->bulk.in_flight &&
	    order.length_bytes <= job->allowed_bytes)
		job->bulk.actor->fetch(job->bulk.handle, &order);
}

void scattered_job_note_miss(struct scattered_job *job, const struct read_file *file,
			     const struct window_event *window, bool jump)
{
	const struct scattered *scattered = job->scattered;
	const struct scattered_job *other;
	double left_ns = 0;

	table_for_each(&scattered->jobs, other)
		if (other->file->device == file->device)
			left_ns += (double)bulk_read_pages_left(&other->bulk) *
				   read_price_ns(&other->price);
	if (left_ns < UNPROTECTED_JOB_NS && budget_ns(job) == LATENCY_BUDGET_AUTO &&
	    wait_shares_is_io_bound(&scattered->wait_shares, file->pid))
		budget_note_served(scattered->decide, file->device, file->pid);
	if (jump)
		order_record(job, window);
}

static bool device_has_orders(const struct scattered_job *job)
{
	const struct scattered_job *other;

	table_for_each(&job->scattered->jobs, other)
		if (other->file->device == job->file->device && other->bulk.in_flight)
			return true;
	return false;
}

/*
 * The bytes in flight that leave the reader about as fast as it was, in case it ends before the job
 * does. A device serves bandwidth x latency without a queue. As the hit rate rises, the remaining
 * misses can afford to queue that much longer. A disk that seeks has no such spare capacity.
 */
static uint64_t harmless_bytes(const struct scattered_job *job)
{
	const struct host *host = host_of(job);
	const struct device_model *model = &host_learner(host, job->file->device)->model;
	double chosen_pages = 0, cold_pages = 0, jobs = 0, pages;
	const struct scattered_job *other;
	uint64_t wait_ns;

	table_for_each(&job->scattered->jobs, other) {
		uint64_t left_pages = bulk_read_pages_left(&other->bulk);

		if (other->file->device != job->file->device)
			continue;
		chosen_pages += (double)bulk_read_pages(&other->bulk);
		cold_pages += (double)left_pages * other->price.cold_share;
		jobs += left_pages > 0;
	}
	if (!jobs || model->seek_ns || payoff_is_trusted(&job->scattered->payoffs, job->file))
		return UINT64_MAX;
	wait_ns = job->missed->wait_ns / job->missed->waits;
	/* Where little queues, a job may order enough to last until its next poll. */
	if (device_outruns_prefetch(model))
		wait_ns = MAX(wait_ns, BULK_REACTION_NS);
	pages = (double)wait_ns / job->price.page_ns;
	return host_bytes(host,
			  (uint64_t)MIN(pages * chosen_pages / cold_pages / jobs, UINT32_MAX));
}

/* Orders what the budgets allow, and schedules the next poll. */
static void issue(struct scattered_job *job)
{
	struct decide_context *decide = job->scattered->decide;
	const struct host *host = decide->host;
	uint64_t room_bytes = memory_room_bytes(decide, job->missed->pid);
	uint64_t bytes = MIN(MIN(budget_bulk_bytes(decide, job->file->device, budget_ns(job)),
				 harmless_bytes(job)),
			     room_bytes / ROOM_SHARE / table_count(&job->scattered->jobs));
	double pages = (double)host_pages(host, bytes);

	job->interval_ns = clamp_u64(MAX((uint64_t)(pages * job->price.page_ns / 8),
					 job->missed->wait_ns / job->missed->waits / 4),
				     POLL_MIN_NS, POLL_MAX_NS);
	if (job->price.split_ns > job->price.page_ns)
		pages *= job->price.page_ns / job->price.split_ns;
	job->allowed_bytes = bytes;
	job->lacks_room = room_bytes < ROOM_MIN_BYTES;
	/*
	 * If the budget is too small for an order from each job, the jobs on a device share one
	 * order at a time.
	 */
	if (!job->lacks_room && (bytes >= BULK_ORDER_MIN_BYTES || !device_has_orders(job)))
		bulk_read_issue(&job->bulk, (uint64_t)pages, host->now_ns);
	if (job->bulk.in_flight)
		job->busy_ns = host->now_ns;
}

/*
 * Records a completed order. The program's payoff will be judged by the longest contiguous range
 * that the job has read so far.
 */
static void note_completed(struct scattered_job *job, struct extent extent)
{
	const struct missed_file *missed = job->missed;
	uint64_t now_ns = host_of(job)->now_ns;
	uint64_t ordered_pages = job->bulk.dropped_pages + bulk_read_pages(&job->bulk) -
				 bulk_read_pages_left(&job->bulk);
	/* The extent can be colder than the file as a whole, which is what the price went by. */
	double cold_share = MAX(job->price.cold_share,
				MIN((double)job->fetched_pages / (double)MAX(ordered_pages, 1), 1));
	uint32_t flags = job->file->state.flags;

	job->run = (struct extent){ job->run.end == extent.start ? job->run.start : extent.start,
				    extent.end };
	if (job->run.end - job->run.start > job->longest_run.end - job->longest_run.start)
		job->longest_run = job->run;
	payoff_note(&job->scattered->payoffs, job->file,
		    &(struct payoff_subject){
			    .inode_id = job->bulk.inode_id,
			    .extent = job->longest_run,
			    .cached_share = 1 - cold_share,
			    .hides_use = (flags & WINDOW_MAPPED) &&
					 (flags & (FILE_HINT_RANDOM | FILE_HINT_SEQUENTIAL |
						   FILE_HINT_NOREUSE)),
			    .miss_to_read_ratio = miss_to_read_ratio(missed, &job->price),
			    .judge_ns = now_ns + NS_PER_S + 2 * (now_ns - missed->first_ns),
		    });
}

void scattered_job_take_sample(struct scattered_job *job, const struct page_sample_event *sample)
{
	struct extent extent;

	if (!bulk_read_take_sample(&job->bulk, sample, &extent))
		return;
	miss_map_remove(&job->missed->map, extent);
	if (job->fetched_pages)
		job->missed->backoff = (struct backoff){ 0 };
	note_completed(job, extent);
	issue(job);
	bulk_read_poll(&job->bulk);
}

void scattered_poll(struct scattered *scattered, uint64_t now_ns)
{
	struct scattered_job *job;

	table_for_each(&scattered->jobs, job) {
		if (!job->poll_ns || now_ns < job->poll_ns)
			continue;
		issue(job);
		bulk_read_poll(&job->bulk);
		job->poll_ns = job->bulk.in_flight || bulk_read_pages_left(&job->bulk) ?
				       now_ns + job->interval_ns :
				       0;
	}
}

uint64_t scattered_next_poll_ns(const struct scattered *scattered)
{
	const struct scattered_job *job;
	uint64_t next_ns = 0;

	table_for_each(&scattered->jobs, job)
		if (job->poll_ns && (!next_ns || job->poll_ns < next_ns))
			next_ns = job->poll_ns;
	return next_ns;
}

static bool is_unwanted(const struct scattered_job *job)
{
	const struct read_file *latest = job->file->inode->last_file ?: job->file;

	return minus(host_of(job)->now_ns, job->missed->last_ns) >
	       (latest->state.flags & FILE_CLOSED ? CLOSED_NS : UNWANTED_NS);
}

void scattered_job_review(struct scattered_job *job)
{
	struct decide_context *decide = job->scattered->decide;
	uint64_t now_ns = decide->host->now_ns;
	bool unfinished = job->bulk.in_flight || bulk_read_pages_left(&job->bulk);

	if (!decide_policy(decide, job->file)->prefetch_scattered ||
	    job->cgroup != job->file->cgroup)
		scattered_job_end(
			job, OUTCOME_ENDED,
			decide_policy_cause(decide, "its cgroup or its policy has changed"));
	else if (job->file->state.flags & FILE_LEASED)
		scattered_job_end(job, OUTCOME_ENDED, "the program has taken a lease");
	else if (!unfinished && !job->fetched_pages && now_ns - job->busy_ns > LINGER_NS)
		end_and_pause(job, OUTCOME_ENDED, "that part is a hole, or was cached",
			      PAUSE_UNUSED);
	else if (!unfinished && (now_ns - job->busy_ns > LINGER_NS || is_unwanted(job)))
		scattered_job_end(job, OUTCOME_ENDED, "that is all that was worth reading");
	else if (is_unwanted(job))
		scattered_job_end(job, OUTCOME_ENDED, "the program no longer misses");
	else if (job->bulk.in_flight && now_ns - job->bulk.orders[0].sent_ns > ORDER_TIMEOUT_NS)
		end_and_pause(job, OUTCOME_FAILED, "a read has failed, or takes too long",
			      PAUSE_FAILED);
	else if (job->lacks_room && now_ns - job->busy_ns > LINGER_NS)
		end_and_pause(job, OUTCOME_ENDED, "no more memory is free or idle", PAUSE_UNUSED);
	else
		budget_claim(decide, job->file->device, BUDGET_BULK, unfinished);
}
