/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch.h"

#include <stdlib.h>

#include "decide/pauses.h"
#include "model/unconsumed.h"
#include "util/log.h"
#include "util/text.h"

#define LEADS_MAX 32
/* New leads wait while this many have yet to be followed by their readers. */
#define UNPROVEN_LEADS_MAX 8
#define CGROUP_BUDGET_BYTES (64 * MIB)
#define TOTAL_BUDGET_BYTES (256 * MIB)
#define MEMORY_SHARE 32
/* As for the kernel's windows: under reclaim, a third of what the file has been able to keep. */
#define CACHE_SHARE 3
/* With less, the next request would be ordered only once the reader wants it. */
#define FEWEST_ELEMENTS 2
/* After an eviction it may grow again once it has been read this many times over. */
#define CALM_DISTANCES 16
/* A reader that has not moved for this long has gone elsewhere, and its file is let go. */
#define STALLED_NS NS_PER_S
/* Polls follow the reader's speed, so that it passes about an eighth of the distance in each. */
#define POLL_MIN_NS NS_PER_MS
#define POLL_MAX_NS (32 * NS_PER_MS)
/* A file takes a place from one this much slower, whose speed has had time to show. */
#define DISPLACE_FACTOR 4
#define TENURE_NS NS_PER_S
/* A slower file is not worth a new worker. This is half of what 8 ms seeks allow. */
#define DISPLACE_BYTES_PER_S (256 * KIB)

struct prefetched_file {
	struct table_node node; /* the key is the file's */
	struct read_file *file;
	const struct host_cgroup *cgroup;
	void *handle;
	uint64_t action;
	bool proven;
	bool strayed; /* since the last poll, it missed somewhere else */
	bool hurried; /* since then, a reader has passed much of its lead */
	/* Of its readers. The file's own rate has what is prefetched for others of its inode. */
	struct rate rate;
	uint64_t begun_ns;
	uint64_t poll_ns;
	uint64_t interval_ns;
	uint64_t policy_generation;
	uint64_t max_bytes;
	uint64_t wasted_pages;
	uint64_t unused_bytes;
	size_t count;
	struct lead leads[LEADS_MAX];
};

static struct host *host_of(const struct prefetch *prefetch)
{
	return prefetch->tuning->steering->host;
}

static bool is_proven(const struct lead *lead)
{
	return lead->consumed_ever >= lead->first_distance;
}

static void end_lead(struct prefetch *prefetch, struct prefetched_file *own, struct lead *lead)
{
	own->unused_bytes += lead_bytes(lead, lead->issued - lead->passed);
	if (!is_proven(lead) && lead->issued - lead->passed > lead->consumed_ever &&
	    !(own->file->flags & FILE_CLOSED))
		pauses_begin(&prefetch->pauses, own->file, host_of(prefetch)->now_ns, PAUSE_UNUSED);
	*lead = own->leads[--own->count];
}

static void end_file(struct prefetch *prefetch, struct prefetched_file *own, enum outcome outcome,
		     const char *why)
{
	while (own->count)
		end_lead(prefetch, own, &own->leads[0]);
	ledger_judge(&prefetch->tuning->steering->ledger, own->action, outcome, "%s", why);
	prefetch->actor->close(own->handle);
	own->file->pins--;
	own->file->prefetched = false;
	table_delete(&prefetch->files, own);
}

void prefetch_release(struct prefetch *prefetch)
{
	struct prefetched_file *own;

	table_for_each(&prefetch->files, own)
		end_file(prefetch, own, OUTCOME_ENDED, "the agent is stopping");
	table_clear(&prefetch->pauses);
	waitlist_release(&prefetch->waitlist);
}

void prefetch_failed(struct prefetch *prefetch, uint64_t file_id, const char *cause)
{
	struct prefetched_file *own = table_find(&prefetch->files, file_id);

	if (!own)
		return;
	if (cause || !own->proven)
		pauses_begin(&prefetch->pauses, own->file, host_of(prefetch)->now_ns,
			     cause ? PAUSE_FAILED : PAUSE_UNUSED);
	own->count = 0;
	end_file(prefetch, own, cause ? OUTCOME_FAILED : OUTCOME_ENDED,
		 cause ?: "the reader has ended or moved");
}

void prefetch_dismissed(struct prefetch *prefetch, uint64_t file_id)
{
	struct prefetched_file *own = table_find(&prefetch->files, file_id);

	if (!own)
		return;
	pauses_begin(&prefetch->pauses, own->file, host_of(prefetch)->now_ns, PAUSE_FAILED);
	own->count = 0;
	end_file(prefetch, own, OUTCOME_ENDED,
		 "its worker was told to stop, as when the reader's service is stopped");
}

/* The most that this lead may keep outstanding, beside all the others. */
static int64_t allowance(const struct prefetch *prefetch, const struct prefetched_file *own,
			 const struct lead *lead)
{
	const struct host *host = host_of(prefetch);
	uint64_t total = MIN(TOTAL_BUDGET_BYTES, host->start.memory_bytes / MEMORY_SHARE);
	uint64_t cgroup = CGROUP_BUDGET_BYTES, bytes;
	uint64_t fair = tuning_fair_queue_bytes(prefetch->tuning, own->file) ?: UINT64_MAX;
	uint64_t element_bytes = lead_bytes(lead, 1) ?: 1;
	const struct prefetched_file *other;

	table_for_each(&prefetch->files, other) {
		for (const struct lead *rival = other->leads; rival < other->leads + other->count;
		     rival++) {
			bytes = rival == lead ?
					0 :
					lead_bytes(rival, MAX(rival->distance,
							      rival->issued - rival->passed));
			total = minus(total, bytes);
			cgroup = minus(cgroup, other->cgroup == own->cgroup ? bytes : 0);
		}
	}
	bytes = MIN(MIN(total, cgroup),
		    MIN(own->max_bytes, CGROUP_BUDGET_BYTES / MAX(own->count, 1)));
	if (own->file->inode->reclaimed)
		bytes = MIN(bytes, MAX(host_bytes(host, own->file->cached_pages) / CACHE_SHARE /
					       MAX(own->count, 1),
				       lead_bytes(lead, lead->first_distance)));
	return MIN((int64_t)MIN(bytes / element_bytes,
				MAX(fair / (lead->dense ? element_bytes :
							  MAX(element_bytes, REQUEST_COST_BYTES)),
				    FEWEST_ELEMENTS)),
		   lead->max_distance);
}

static void resize(const struct prefetch *prefetch, const struct prefetched_file *own,
		   struct lead *lead, enum unconsumed_verdict verdict)
{
	if (verdict == UNCONSUMED_CONSUMED && lead->consumed_ever < lead->grow_after)
		verdict = UNCONSUMED_NEITHER;
	lead->distance =
		(int64_t)unconsumed_step((uint64_t)lead->distance, 1,
					 (uint64_t)MAX(allowance(prefetch, own, lead), 1), verdict);
	lead->consumed = 0;
}

static void issue(struct prefetch *prefetch, struct prefetched_file *own, struct lead *lead)
{
	struct prefetch_order order;
	int64_t through;

	while (lead_order(lead, &order, &through) && !prefetch->actor->fetch(own->handle, &order))
		lead->issued = through;
}

static void prove(struct prefetch *prefetch, struct prefetched_file *own)
{
	own->proven = true;
	ledger_judge(&prefetch->tuning->steering->ledger, own->action, OUTCOME_KEPT,
		     "the reader uses what is prefetched");
	pauses_forgive(&prefetch->pauses, own->file);
}

static void review_gaps(const struct prefetched_file *own, struct lead *lead)
{
	bool on_trial = lead->gaps.state == GAPS_ON_TRIAL;

	gaps_review(&lead->gaps,
		    &(struct gaps_reader){ .passed = lead->passed,
					   .issued = lead->issued,
					   .stride_bytes = (uint64_t)llabs(lead->stride_bytes),
					   .streams = (uint32_t)own->count,
					   .waits = lead->waits,
					   .now_ns = lead->progress_ns });
	if (on_trial && lead->gaps.state == GAPS_READ)
		log_info(
			"prefetch of %s: requests -> requests and gaps: that is faster than a seek for each",
			own->file->path);
}

/* served: the reader got there on prefetched pages, not by missing. */
static void advance(struct prefetch *prefetch, struct prefetched_file *own, struct lead *lead,
		    int64_t element, bool served)
{
	int64_t gain = element - lead->passed, step = lead->dense ? gain : 1;
	uint64_t bytes = (uint64_t)(gain * lead->length_bytes);

	if (gain <= 0)
		return;
	for (int64_t first = lead->passed + 1; first <= element; first += step) {
		struct page_range range = lead_pages(lead, first, first + step - 1);

		reads_pass(prefetch->tuning->reads, own->file, range.start, range.end);
	}
	lead->passed = element;
	lead->issued = MAX(lead->issued, element);
	meter_add(&own->file->progress, MAX(host_pages(host_of(prefetch), bytes), (uint64_t)gain),
		  minus(host_of(prefetch)->now_ns, lead->progress_ns));
	lead->progress_ns = host_of(prefetch)->now_ns;
	rate_add(&own->rate, lead->progress_ns, bytes);
	if (!lead->dense)
		review_gaps(own, lead);
	own->hurried |= gain * 8 >= lead->distance;
	lead->consumed += served ? gain : 0;
	lead->consumed_ever += served ? gain : 0;
	/* A longer queue of seeks would only put off the trial of the gaps. */
	if (lead->consumed * 2 >= lead->distance)
		resize(prefetch, own, lead,
		       lead->waits && lead->gaps.state != GAPS_SUSPECT ? UNCONSUMED_CONSUMED :
									 UNCONSUMED_NEITHER);
	if (!own->proven && is_proven(lead))
		prove(prefetch, own);
	issue(prefetch, own, lead);
}

static bool take_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index)
{
	uint64_t wasted_pages = own->file->account.prefetch_wasted_pages;
	int64_t element;

	for (struct lead *lead = own->leads; lead < own->leads + own->count; lead++) {
		if (!lead_claims(lead, index, &element))
			continue;
		/* It was prefetched and then evicted: for now, memory cannot hold this distance. */
		if (element <= lead->issued && wasted_pages > own->wasted_pages) {
			lead->grow_after = lead->consumed_ever + CALM_DISTANCES * lead->distance;
			resize(prefetch, own, lead, UNCONSUMED_LEFT);
			lead->issued = MAX(element, lead->passed);
			own->wasted_pages = wasted_pages;
		}
		advance(prefetch, own, lead, element, false);
		issue(prefetch, own, lead);
		return true;
	}
	own->strayed = true;
	return false;
}

static bool is_allowed(struct prefetch *prefetch, const struct read_file *file)
{
	const struct host *host = host_of(prefetch);

	return tuning_policy(prefetch->tuning, file)->prefetch && file->pid && file->max_pages &&
	       !(file->flags & (FILE_HINT_RANDOM | FILE_LEASED)) &&
	       !(file->device->facts.flags & DEVICE_GONE) &&
	       !pauses_hold(&prefetch->pauses, file, host->now_ns) &&
	       !steering_has_gap(prefetch->tuning->steering, minus(host->now_ns, STALLED_NS));
}

static struct prefetched_file *begin_file(struct prefetch *prefetch, struct read_file *file,
					  const struct progression *progression)
{
	struct steering *steering = prefetch->tuning->steering;
	uint64_t stride = (uint64_t)MAX(progression->stride_bytes, -progression->stride_bytes);
	struct change change = { host_elapsed_ns(steering->host),
				 "prefetch",
				 file->device->facts.bdi,
				 file->path,
				 "off",
				 "on",
				 true };
	struct prefetched_file *own = NULL;
	const char *cause = "out of memory";
	uint64_t action;

	waitlist_leave(&prefetch->waitlist, file->node.key);
	if (progression->kind == PROGRESSION_STRIDED)
		action = ledger_open(
			&steering->ledger, &change,
			"%s reads %s of every %s%s, which the kernel does not read ahead",
			file->comm, text_bytes(progression->length_bytes), text_bytes(stride),
			progression->stride_bytes < 0 ? " backwards" : "");
	else
		action = ledger_open(
			&steering->ledger, &change, "%s reads %s", file->comm,
			progression->kind == PROGRESSION_REVERSE ?
				"backwards, which the kernel does not read ahead" :
				"sequentially and waits, but has no descriptor to retune");
	if (prefetch->actor)
		own = table_add(&prefetch->files, file->node.key, sizeof(*own));
	if (own)
		own->handle = prefetch->actor->open(prefetch->actor->context, file, &cause);
	if (!own || !own->handle) {
		ledger_judge(&steering->ledger, action, OUTCOME_FAILED, "%s", cause);
		pauses_begin(&prefetch->pauses, file, host_of(prefetch)->now_ns,
			     prefetch->actor ? PAUSE_FAILED : PAUSE_LONGEST);
		if (own)
			table_delete(&prefetch->files, own);
		return NULL;
	}
	file->pins++;
	file->prefetched = true;
	own->file = file;
	own->cgroup = file->cgroup;
	own->action = action;
	own->begun_ns = steering->host->now_ns;
	own->policy_generation = steering->policy_generation;
	own->max_bytes = tuning_policy(prefetch->tuning, file)->readahead_max_bytes;
	own->wasted_pages = file->account.prefetch_wasted_pages;
	return own;
}

/* For a file that has just missed bytes. If every place is taken, a far slower file loses its. */
static bool find_place(struct prefetch *prefetch, const struct read_file *file, uint64_t bytes)
{
	uint64_t now_ns = host_of(prefetch)->now_ns, lowest;
	struct prefetched_file *own, *slowest = NULL;

	if (table_count(&prefetch->files) < PREFETCH_FILES_MAX)
		return true;
	lowest =
		waitlist_note(&prefetch->waitlist, file->node.key, bytes, now_ns) / DISPLACE_FACTOR;
	if (lowest < DISPLACE_BYTES_PER_S / DISPLACE_FACTOR)
		return false;
	table_for_each(&prefetch->files, own) {
		uint64_t rate = rate_per_s(&own->rate, now_ns);

		if (rate < lowest && now_ns - own->begun_ns >= TENURE_NS) {
			lowest = rate;
			slowest = own;
		}
	}
	if (slowest)
		end_file(prefetch, slowest, OUTCOME_ENDED, "a busier file needs its place");
	return slowest;
}

static bool has_room_for_a_lead(const struct prefetched_file *own)
{
	size_t unproven = 0;

	for (size_t i = 0; i < own->count; i++)
		unproven += !is_proven(&own->leads[i]);
	return own->count < LEADS_MAX && unproven < UNPROVEN_LEADS_MAX;
}

static struct progression progression_of(struct prefetch *prefetch, const struct read_file *file,
					 const struct window_event *window, const struct step *step)
{
	const struct host *host = host_of(prefetch);

	if (step->progression.certain || !(file->flags & FILE_NO_DESCRIPTOR))
		return step->progression;
	return (struct progression){
		.certain = step->depth && (window->flags & WINDOW_WAITS) &&
			   pattern_is_forward(file->votes.pattern) &&
			   tuning_policy(prefetch->tuning, file)->readahead == TUNING_AUTO,
		.start_byte = (int64_t)host_bytes(host, window->index),
		.stride_bytes = (int64_t)host_bytes(host, window->pages),
		.length_bytes = host_bytes(host, window->pages),
	};
}

void prefetch_window(struct prefetch *prefetch, struct read_file *file,
		     const struct window_event *window, const struct step *step)
{
	struct prefetched_file *own = table_find(&prefetch->files, file->node.key);
	const struct host *host = host_of(prefetch);
	struct progression progression;
	struct lead lead;

	if (!step->stream || (own && take_miss(prefetch, own, window->index)))
		return;
	progression = progression_of(prefetch, file, window, step);
	if (!progression.certain || !is_allowed(prefetch, file) ||
	    (own && !has_room_for_a_lead(own)) ||
	    !lead_start(&lead, &progression, window->file_pages, host->start.page_shift))
		return;
	if (!own && find_place(prefetch, file,
			       MAX(progression.length_bytes, host_bytes(host, window->pages))))
		own = begin_file(prefetch, file, &progression);
	if (!own)
		return;
	lead.tag = ++prefetch->last_tag;
	lead.progress_ns = host->now_ns;
	lead.distance = MIN(lead.distance, allowance(prefetch, own, &lead));
	if (lead.distance <= 0) {
		pauses_begin(&prefetch->pauses, file, host->now_ns, PAUSE_UNUSED);
		return;
	}
	own->leads[own->count++] = lead;
	own->interval_ns = POLL_MIN_NS;
	own->poll_ns = host->now_ns + POLL_MIN_NS;
	issue(prefetch, own, &own->leads[own->count - 1]);
}

static void review(struct prefetch *prefetch, struct prefetched_file *own)
{
	const struct steering *steering = prefetch->tuning->steering;
	const struct read_file *file = own->file;

	for (size_t i = own->count; i--;)
		if (own->leads[i].passed >= own->leads[i].last ||
		    steering->host->now_ns - own->leads[i].progress_ns > STALLED_NS)
			end_lead(prefetch, own, &own->leads[i]);
	if (own->policy_generation != steering->policy_generation) {
		own->policy_generation = steering->policy_generation;
		own->max_bytes =
			tuning_policy(prefetch->tuning, file)->prefetch ?
				tuning_policy(prefetch->tuning, file)->readahead_max_bytes :
				0;
	}
	if (file->flags & FILE_CLOSED)
		end_file(prefetch, own, OUTCOME_ENDED, "the file was closed");
	else if (!own->max_bytes || own->cgroup != file->cgroup)
		end_file(prefetch, own, OUTCOME_ENDED, "its cgroup or its policy has changed");
	else if (file->flags & (FILE_LEASED | FILE_HINT_RANDOM))
		end_file(prefetch, own, OUTCOME_ENDED,
			 "the program has taken a lease, or advised random access");
	else if (!own->count && (own->proven || !own->unused_bytes))
		end_file(prefetch, own, OUTCOME_ENDED, "the reader has finished or gone elsewhere");
	else if (!own->count)
		end_file(prefetch, own, OUTCOME_ROLLED_BACK, "what was prefetched went unused");
}

static void take_position(struct prefetch *prefetch, const struct totals_event *totals)
{
	struct prefetched_file *own = table_find(&prefetch->files, totals->file_id);

	if (!own)
		return;
	/* Among random reads, one that lands in a lead would drag it along. */
	for (size_t i = 0; i < own->count && !own->strayed; i++)
		advance(prefetch, own, &own->leads[i],
			lead_element_ending_at(&own->leads[i], totals->previous_end), true);
	own->strayed = false;
	review(prefetch, own);
}

static void take_census(struct prefetch *prefetch, const struct census_event *census)
{
	struct prefetched_file *own;

	table_for_each(&prefetch->files, own)
		for (struct lead *lead = own->leads; lead < own->leads + own->count; lead++)
			if (lead->tag == census->tag)
				advance(prefetch, own, lead,
					lead_read_census(lead, census,
							 &prefetch->tuning->reads->pages),
					true);
}

void prefetch_event(struct prefetch *prefetch, const struct event *event)
{
	struct prefetched_file *own;

	if (!table_count(&prefetch->files))
		return;
	if (event->type == EVENT_TOTALS)
		take_position(prefetch, (const void *)event);
	else if (event->type == EVENT_CENSUS && ((const struct census_event *)event)->tag)
		take_census(prefetch, (const void *)event);
	else if (event->type == EVENT_TICK)
		table_for_each(&prefetch->files, own)
			review(prefetch, own);
}

void prefetch_poll(struct prefetch *prefetch, uint64_t now_ns)
{
	struct prefetched_file *own;
	struct visit_request request;

	table_for_each(&prefetch->files, own) {
		if (now_ns < own->poll_ns)
			continue;
		own->interval_ns =
			clamp_u64(own->hurried || !own->proven ? own->interval_ns / 2 :
								 own->interval_ns * 5 / 4,
				  POLL_MIN_NS, POLL_MAX_NS);
		own->hurried = false;
		own->poll_ns = now_ns + own->interval_ns;
		for (struct lead *lead = own->leads; lead < own->leads + own->count; lead++) {
			issue(prefetch, own, lead);
			if (!lead_census(lead, &request))
				continue;
			request.id = own->file->inode->node.key;
			prefetch->actor->ask(prefetch->actor->context, &request);
		}
		prefetch->actor->ask(
			prefetch->actor->context,
			&(struct visit_request){ .kind = VISIT_FILE, .id = own->node.key });
	}
}

uint64_t prefetch_next_poll_ns(const struct prefetch *prefetch)
{
	const struct prefetched_file *own;
	uint64_t next_ns = 0;

	table_for_each(&prefetch->files, own)
		if (own->poll_ns && (!next_ns || own->poll_ns < next_ns))
			next_ns = own->poll_ns;
	return next_ns;
}
