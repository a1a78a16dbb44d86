/* SPDX-License-Identifier: GPL-2.0-only */
/* Finds out where each reader has got to, and keeps its lead ahead of it. */
#include <stdlib.h>

#include "decide/prefetch/pauses.h"
#include "decide/prefetch/state.h"
#include "model/unconsumed.h"
#include "util/log.h"

/* After an eviction it may grow again once it has been read this many times over. */
#define CALM_DISTANCES 16
/* Polls follow the reader's speed, so that it passes about an eighth of the distance in each. */
#define POLL_MIN_NS NS_PER_MS
#define POLL_MAX_NS (32 * NS_PER_MS)

static void resize(const struct prefetch *prefetch, const struct prefetched_file *own,
		   struct lead *lead, enum unconsumed_verdict verdict)
{
	if (verdict == UNCONSUMED_CONSUMED && lead->consumed_ever < lead->grow_after)
		verdict = UNCONSUMED_NEITHER;
	lead->distance = (int64_t)unconsumed_step(
		(uint64_t)lead->distance, 1, (uint64_t)MAX(room_allowance(prefetch, own, lead), 1),
		verdict);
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

bool follow_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index)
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

void follow_begin(struct prefetch *prefetch, struct prefetched_file *own, struct lead *lead)
{
	own->interval_ns = POLL_MIN_NS;
	own->poll_ns = host_of(prefetch)->now_ns + POLL_MIN_NS;
	issue(prefetch, own, lead);
}

void follow_position(struct prefetch *prefetch, struct prefetched_file *own,
		     const struct totals_event *totals)
{
	/* Among random reads, one that lands in a lead would drag it along. */
	for (size_t i = 0; i < own->count && !own->strayed; i++)
		advance(prefetch, own, &own->leads[i],
			lead_element_ending_at(&own->leads[i], totals->previous_end), true);
	own->strayed = false;
}

void follow_census(struct prefetch *prefetch, const struct census_event *census)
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
