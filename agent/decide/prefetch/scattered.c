/* SPDX-License-Identifier: GPL-2.0-only */
/* Keeps a map of each file's waits, and chooses the extents that are worth reading in. */
#include "decide/prefetch/obstacle.h"
#include "decide/prefetch/scattered_state.h"
#include "decide/prefetch/wait_shares.h"
#include "model/prefetch_cost.h"

/* Each file's samples take at most 8 KiB. */
#define FILES_MAX 512
/*
 * Prefetch gains nothing if a miss costs less than twice what its pages would cost in a bulk read.
 * The reader would lose as much time as it saves, by queueing behind the bulk reads.
 */
#define LEAST_MISS_TO_READ_RATIO 2
/*
 * Measured waits are divided by MEASURED_SHARE. They include queueing, which would slow a bulk read
 * too, so prefetch cannot save all of that time. But a wait counts in full up to UNQUEUED_WAIT_NS,
 * which submitting a read, its interrupt and waking the reader can take without any queue.
 */
#define MEASURED_SHARE 2
#define UNQUEUED_WAIT_NS (100 * NS_PER_US)
/* Until a device has been saturated, it is taken to transfer at most this much in a round trip. */
#define ROUND_TRIP_BYTES MIB
#define ASSUMED_NS_PER_BYTE 2
/* Misses in a longer run are ignored here: the run is a stream, which readahead serves better. */
#define RECORD_MAX_BYTES (4 * MIB)
/*
 * An extent's waiting must exceed its cost by this many samples. Misses that are spread evenly, at
 * half the density at which reading in pays, seldom reach this margin by chance.
 */
#define MARGIN_SAMPLES 8
/*
 * The margin while a job is under way, or after one has paid off. It is smaller because a wrong
 * choice is then less likely.
 */
#define TRUSTED_MARGIN_SAMPLES 3
/*
 * The half-life of recorded waits. For a large file it is longer: twice the time that reading the
 * whole file would take.
 */
#define HALF_LIFE_NS (20 * NS_PER_S)
/*
 * After this long without a miss in a file, the process that misses next is assumed to be its only
 * reader.
 */
#define SHARING_NS NS_PER_S
#define SEARCH_PAUSE_NS (250 * NS_PER_MS)
/*
 * The pause after finding no room at all. It is shorter than SEARCH_PAUSE_NS, since the cause may
 * only be that this one process has exited.
 */
#define NO_ROOM_PAUSE_NS (10 * NS_PER_MS)

void scattered_init(struct scattered *scattered, struct decide_context *decide, struct reads *reads,
		    const struct prefetch_actor *actor)
{
	*scattered = (struct scattered){
		.decide = decide, .reads = reads, .actor = actor, .payoffs = { reads->host, actor }
	};
	TAILQ_INIT(&scattered->by_last_miss);
}

static void forget(struct scattered *scattered, struct missed_file *missed)
{
	if (missed->job)
		scattered_job_end(missed->job, OUTCOME_ENDED, "the agent is stopping");
	miss_map_release(&missed->map);
	TAILQ_REMOVE(&scattered->by_last_miss, missed, list);
	table_delete(&scattered->files, missed);
}

void scattered_release(struct scattered *scattered)
{
	struct missed_file *missed;

	table_for_each(&scattered->files, missed)
		forget(scattered, missed);
	payoff_release(&scattered->payoffs);
	table_clear(&scattered->wait_shares);
}

static uint64_t key_of(const struct read_file *file)
{
	return table_key_pair(file->inode->node.key, file->cgroup->node.key);
}

static struct missed_file *add_file(struct scattered *scattered, const struct read_file *file)
{
	struct missed_file *missed = TAILQ_FIRST(&scattered->by_last_miss);

	if (table_count(&scattered->files) >= FILES_MAX) {
		while (missed->job)
			missed = TAILQ_NEXT(missed, list);
		forget(scattered, missed);
	}
	missed = table_add(&scattered->files, key_of(file), sizeof(*missed));
	if (!missed)
		return NULL;
	missed->cgroup_id = file->cgroup->node.key;
	missed->pid = file->pid;
	TAILQ_INSERT_TAIL(&scattered->by_last_miss, missed, list);
	payoff_check_early(&scattered->payoffs, file);
	return missed;
}

/*
 * The device's costs for bulk reads. Until a device has been saturated, its bandwidth is estimated
 * from small reads and is far too low, so a higher one is assumed.
 */
static struct device_costs bulk_costs(const struct device_model *model)
{
	struct device_costs costs = device_costs_of(model);
	double assumed =
		MAX(ASSUMED_NS_PER_BYTE, (costs.latency_ns + costs.seek_ns) / ROUND_TRIP_BYTES);

	if (!model->bandwidth_bytes_per_s)
		costs.ns_per_byte =
			model->estimated_bytes_per_s ? MIN(costs.ns_per_byte, assumed) : assumed;
	return costs;
}

/*
 * Estimates the wait for this miss from the device's model, since measured waits arrive too late.
 */
static uint64_t modelled_wait_ns(const struct host *host, const struct read_file *file,
				 const struct missed_file *missed,
				 const struct window_event *window)
{
	const struct device_model *model = &host_learner(host, file->device)->model;
	const struct device_costs costs = bulk_costs(model);
	uint64_t wait_ns = (uint64_t)(costs.latency_ns + costs.seek_ns +
				      (double)host_bytes(host, window->pages) * costs.ns_per_byte);

	/* If the latency is only assumed, cap the wait at the time since the previous miss. */
	return model->latency_ns ? wait_ns :
				   MIN(wait_ns, minus(window->head.time_ns, missed->last_ns));
}

/*
 * Counts @misses: this one, and the earlier ones that BPF did not send. Returns the time that
 * prefetch could have saved on them.
 */
static uint64_t count_misses(const struct host *host, struct missed_file *missed,
			     const struct read_file *file, const struct window_event *window,
			     uint64_t misses)
{
	uint64_t modelled_ns = modelled_wait_ns(host, file, missed, window);
	uint64_t measured_ns = file->counts.wait_ns /
			       MAX(file->counts.waits + file->counts.kernel.unsent_misses, 1);
	uint64_t wait_ns = MAX(MAX(modelled_ns, measured_ns / MEASURED_SHARE),
			       MIN(measured_ns, UNQUEUED_WAIT_NS));

	wait_ns = wait_ns < PREFETCH_LEAST_MISS_NS ? 0 : misses * wait_ns;
	if (minus(window->head.time_ns, missed->last_ns) > SHARING_NS) {
		missed->pid = file->pid;
		missed->shared = false;
	}
	missed->shared |= missed->pid != file->pid;
	missed->pid = file->pid;
	missed->wait_ns += wait_ns;
	missed->waits += misses;
	missed->missed_pages += misses * window->pages;
	missed->first_ns = missed->first_ns ?: host->now_ns;
	missed->last_ns = MAX(missed->last_ns, window->head.time_ns);
	return wait_ns;
}

static struct read_price price_of(const struct host *host, const struct read_file *file,
				  const struct missed_file *missed)
{
	const struct device_costs costs = bulk_costs(&host_learner(host, file->device)->model);
	double cached = MIN(1, (double)file->state.cached_pages / (double)file->state.size_pages);
	double pages_per_miss = (double)missed->missed_pages / (double)missed->waits;

	return (struct read_price){
		.page_ns =
			MAX(costs.ns_per_byte, PREFETCH_NS_PER_BYTE) * (double)host_bytes(host, 1),
		/* Skipping cached pages also takes time, so charge for at least an eighth. */
		.cold_share = MAX(1 - cached, 0.125),
		.split_ns =
			cached * (1 - cached) / pages_per_miss * device_service_ns(&costs, 0, true),
	};
}

static uint64_t cgroup_wait_ns(const struct scattered *scattered, uint64_t cgroup_id)
{
	const struct missed_file *missed;
	uint64_t wait_ns = 0;

	table_for_each(&scattered->files, missed)
		wait_ns += missed->cgroup_id == cgroup_id ? miss_map_wait_ns(&missed->map) : 0;
	return wait_ns;
}

static bool find_extent(const struct missed_file *missed, struct extent_terms *terms,
			struct extent *extent)
{
	terms->chosen = missed->job ? missed->job->bulk.extents : NULL;
	terms->chosen_count = missed->job ? missed->job->bulk.count : 0;
	return miss_map_find(&missed->map, terms, extent);
}

/*
 * Chooses extents of the file to read in, and starts or extends its job. An extent must pass two
 * tests. Its waiting must pay for the device time. And its share of the cgroup's waiting must be at
 * least its share of the available memory. Evenly read data that does not fit in memory never
 * passes the second test.
 */
static void choose(struct scattered *scattered, struct missed_file *missed, struct read_file *file)
{
	const struct host *host = scattered->decide->host;
	const struct read_price price =
		missed->job ? missed->job->price : price_of(host, file, missed);
	bool trusted = missed->job || payoff_is_trusted(&scattered->payoffs, file);
	struct extent_terms terms = {
		.page_ns = payoff_share(&scattered->payoffs, file) * read_price_ns(&price),
		.margin = trusted ? TRUSTED_MARGIN_SAMPLES : MARGIN_SAMPLES,
		.file_pages = file->state.size_pages,
	};
	struct extent extent;
	uint64_t room_pages;

	missed->refusal = NULL;
	if (miss_to_read_ratio(missed, &price) < LEAST_MISS_TO_READ_RATIO) {
		missed->refusal = "its misses cost little more than a bulk read would";
		return;
	}
	if (!find_extent(missed, &terms, &extent))
		return;
	room_pages = host_pages(host, memory_room_bytes(scattered->decide, file->pid));
	if (!room_pages) {
		missed->refusal = "no memory is free or idle within its limits";
		missed->search_ns = host->now_ns + NO_ROOM_PAUSE_NS;
		return;
	}
	terms.page_ns = MAX(terms.page_ns, (double)cgroup_wait_ns(scattered, missed->cgroup_id) *
						   price.cold_share / (double)room_pages);
	if (!find_extent(missed, &terms, &extent)) {
		missed->refusal =
			"the part that is read does not fit in the memory that is free within its limits";
		missed->search_ns = host->now_ns + SEARCH_PAUSE_NS;
		return;
	}
	if (!missed->job)
		scattered_job_begin(scattered, missed, file, &price, extent);
	while (missed->job && scattered_job_add(missed->job, extent) &&
	       find_extent(missed, &terms, &extent))
		;
}

static bool may_choose(const struct scattered *scattered, const struct missed_file *missed,
		       const struct read_file *file)
{
	uint64_t now_ns = scattered->decide->host->now_ns;

	return missed->map.count >= TRUSTED_MARGIN_SAMPLES && now_ns >= missed->search_ns &&
	       (missed->job || table_count(&scattered->jobs) < SCATTERED_JOBS_MAX) &&
	       !backoff_holds(&missed->backoff, now_ns) && file->state.size_pages &&
	       !prefetch_obstacle(scattered->decide, file);
}

static uint64_t half_life_ns(const struct host *host, const struct read_file *file)
{
	double file_ns = bulk_costs(&host_learner(host, file->device)->model).ns_per_byte *
			 (double)host_bytes(host, file->state.size_pages);

	return (uint64_t)MIN(MAX(HALF_LIFE_NS, 2 * file_ns), 3600.0 * NS_PER_S);
}

void scattered_window(struct scattered *scattered, struct read_file *file,
		      const struct window_event *window, const struct step *step)
{
	const struct host *host = scattered->decide->host;
	struct missed_file *missed;
	uint64_t wait_ns;

	if (!step->stream || !(window->flags & WINDOW_WAITS) || window_is_late(window) ||
	    step->progression.kind != PROGRESSION_NONE ||
	    host_bytes(host, step->run_pages) > RECORD_MAX_BYTES ||
	    !decide_policy(scattered->decide, file)->prefetch_scattered)
		return;
	missed = table_find(&scattered->files, key_of(file));
	if (!missed && step->jump && window->index)
		missed = add_file(scattered, file);
	if (!missed)
		return;
	wait_ns = count_misses(host, missed, file, window, 1 + step->unsent_misses);
	missed->jumps += step->unsent_misses + step->jump;
	wait_shares_add(&scattered->wait_shares, file->pid, wait_ns, window->head.time_ns);
	missed->halve_ns = missed->halve_ns ?: host->now_ns + half_life_ns(host, file);
	TAILQ_REMOVE(&scattered->by_last_miss, missed, list);
	TAILQ_INSERT_TAIL(&scattered->by_last_miss, missed, list);
	if (miss_map_add(&missed->map, window->index, wait_ns, step->jump) &&
	    may_choose(scattered, missed, file))
		choose(scattered, missed, file);
	if (missed->job)
		scattered_job_note_miss(missed->job, file, window, step->jump);
}

/*
 * Halves the file's recorded waits when that is due, and clears halve_ns, which the next miss sets
 * again. A file that has had no miss since then is eventually freed.
 */
static void age(struct scattered *scattered, struct missed_file *missed, uint64_t now_ns)
{
	if (missed->halve_ns && now_ns >= missed->halve_ns) {
		miss_map_halve(&missed->map);
		missed->halve_ns = 0;
	}
	if (!missed->halve_ns && !missed->job && !backoff_holds(&missed->backoff, now_ns) &&
	    minus(now_ns, missed->last_ns) > HALF_LIFE_NS)
		forget(scattered, missed);
}

static void take_fetch(struct scattered *scattered, const struct fetch_event *fetch)
{
	const struct read_file *file = table_find(&scattered->reads->files, fetch->file_id);
	struct scattered_job *job;

	if (!file || fetch->trigger != TRIGGER_PREFETCH)
		return;
	table_for_each(&scattered->jobs, job) {
		if (job->bulk.inode_id != file->inode->node.key || !job->bulk.in_flight)
			continue;
		job->fetched_pages += fetch->pages;
		memory_note_taken(scattered->decide, job->missed->pid,
				  host_bytes(scattered->decide->host, fetch->pages));
		return;
	}
}

void scattered_event(struct scattered *scattered, const struct event *event)
{
	const struct page_sample_event *sample = EVENT_AS(struct page_sample_event, event);
	const struct fetch_event *fetch = EVENT_AS(struct fetch_event, event);
	struct missed_file *missed;
	struct scattered_job *job;

	if (event->type == EVENT_FETCH && fetch && table_count(&scattered->jobs)) {
		take_fetch(scattered, fetch);
	} else if (event->type == EVENT_PAGE_SAMPLE && sample && sample->tag) {
		job = table_find(&scattered->jobs, sample->tag);
		if (job)
			scattered_job_take_sample(job, sample);
		else
			payoff_take_sample(&scattered->payoffs, scattered->reads, sample);
	} else if (event->type == EVENT_TICK) {
		table_for_each(&scattered->jobs, job)
			scattered_job_review(job);
		table_for_each(&scattered->files, missed)
			age(scattered, missed, scattered->decide->host->now_ns);
		payoff_tick(&scattered->payoffs);
	}
}

void scattered_explain(const struct scattered *scattered, struct explanation *explanation)
{
	const struct read_file *file = explanation->file;
	const struct missed_file *missed = table_find(&scattered->files, key_of(file));
	const char *cause = prefetch_obstacle(scattered->decide, file);

	if (!missed && file->access.votes.pattern != PATTERN_RANDOM)
		return;
	if (!decide_policy(scattered->decide, file)->prefetch_scattered) {
		explanation_add_policy(explanation, "prefetch of scattered reads is turned off",
				       KEY_PREFETCH_SCATTERED);
	} else if (!missed) {
		explanation_add(explanation,
				"it is not prefetched, since it has not missed the cache lately");
	} else if (missed->job) {
		explanation_add(explanation,
				"the part where its scattered reads fall is being prefetched");
	} else if (backoff_holds(&missed->backoff, scattered->decide->host->now_ns)) {
		explanation_add_delay(
			explanation,
			scattered->actor ?
				"prefetching it has failed, run out of memory or found nothing to read" :
				"it would be prefetched, but this is a dry run",
			missed->backoff.until_ns);
	} else {
		if (!cause && table_count(&scattered->jobs) >= SCATTERED_JOBS_MAX)
			cause = "too many other files are being prefetched";
		explanation_add(
			explanation, "%s prefetched, since %s",
			file->counts.kernel.prefetched_pages ? "no more of it is" : "it is not",
			cause			?:
				missed->refusal ?:
				"its reader has waited too little in any part of it to pay for that");
	}
}
