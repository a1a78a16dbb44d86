/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/stream.h"

#include <stdlib.h>

/* Enough to cover a round trip at once, and little to lose if the pattern was chance. */
#define FIRST_DENSE_BYTES ((int64_t)(256 * KIB))
#define FIRST_ELEMENTS 16
/* More separate requests than this only lengthen the device's queue. */
#define MAX_ELEMENTS 256
#define DENSE_SLACK_PAGES 64
#define STRIDED_SLACK 8
/* An inexact stride is corrected by misses this close to where it predicted. */
#define DRIFT_PAGES 2
#define CENSUS_POINTS 64
/* A reader may leave out this many samples in a row, as a tree's inner pages are. */
#define CENSUS_GAP 4
/* Each order is this part of the distance: large requests, yet the queue never runs dry. */
#define ORDERS_PER_DISTANCE 4
/* But each costs a seek, which others wait for too; so a short distance goes in halves. */
#define SMALL_ORDER_BYTES ((int64_t)(256 * KIB))

static int64_t byte_of(const struct lead *lead, int64_t element)
{
	return lead->start_byte + element * lead->stride_bytes;
}

static int64_t nearest(int64_t value, int64_t unit)
{
	return (value + ((value < 0) == (unit < 0) ? unit : -unit) / 2) / unit;
}

static void find_last(struct lead *lead)
{
	lead->last = lead->stride_bytes < 0 ?
			     (lead->start_byte + lead->length_bytes - 1) / -lead->stride_bytes :
			     (lead->file_bytes - 1 - lead->start_byte) / lead->stride_bytes;
}

bool lead_start(struct lead *lead, const struct progression *progression, uint64_t file_pages,
		uint32_t page_shift)
{
	const int64_t page_bytes = INT64_C(1) << page_shift,
		      length = (int64_t)progression->length_bytes;
	/* A short gap costs less to read than a request of its own would. */
	bool dense = progression->kind != PROGRESSION_STRIDED ||
		     llabs(progression->stride_bytes) - length <=
			     MIN(length, (int64_t)REQUEST_COST_BYTES);

	*lead = (struct lead){ .page_bytes = page_bytes,
			       .file_bytes = (int64_t)file_pages * page_bytes,
			       .start_byte = progression->start_byte,
			       .stride_bytes = progression->stride_bytes,
			       .length_bytes = length,
			       .origin_byte = progression->origin_byte,
			       .dense = dense,
			       .exact = dense || progression->exact,
			       .distance = FIRST_ELEMENTS,
			       .max_distance = MAX_ELEMENTS,
			       .slack = STRIDED_SLACK };
	if (dense) {
		lead->stride_bytes = progression->stride_bytes < 0 ? -page_bytes : page_bytes;
		lead->length_bytes = page_bytes;
		lead->distance = MAX(FIRST_DENSE_BYTES, 4 * length) / page_bytes;
		lead->max_distance = INT32_MAX;
		lead->slack = DENSE_SLACK_PAGES + 2 * llabs(progression->stride_bytes) / page_bytes;
	}
	lead->first_distance = lead->distance;
	find_last(lead);
	return length > 0 && lead->last >= FIRST_ELEMENTS;
}

/* A mapping shows neither how long a record is nor a stride's fraction of a page; misses do. */
static void correct(struct lead *lead, int64_t element, int64_t byte)
{
	int64_t steps = nearest(byte - lead->origin_byte, lead->stride_bytes);

	if (element <= lead->last_miss + 1 && byte > byte_of(lead, element)) {
		lead->length_bytes = MIN(2 * lead->length_bytes, llabs(lead->stride_bytes));
	} else if (steps > 0 && llabs(byte - lead->origin_byte) / steps >= lead->page_bytes) {
		lead->stride_bytes = (byte - lead->origin_byte) / steps;
		lead->start_byte = byte - lead->page_bytes / 2 - element * lead->stride_bytes;
		lead->length_bytes = MAX(lead->length_bytes, 2 * lead->page_bytes);
	}
	lead->issued = element;
	find_last(lead);
}

bool lead_claims(struct lead *lead, uint64_t index, int64_t *element)
{
	int64_t byte = (int64_t)index * lead->page_bytes, offset, margin;

	*element = nearest(byte - lead->start_byte - (lead->dense ? 0 : lead->length_bytes / 2),
			   lead->stride_bytes);
	if (*element < lead->passed - lead->slack || *element > lead->issued + lead->slack)
		return false;
	offset = byte - byte_of(lead, *element);
	margin = lead->exact ? 0 : DRIFT_PAGES * lead->page_bytes;
	if (offset <= -lead->page_bytes - margin || offset >= lead->length_bytes + margin)
		return false;
	if ((offset <= -lead->page_bytes || offset >= lead->length_bytes) && *element > 0)
		correct(lead, *element, byte);
	lead->last_miss = *element;
	return true;
}

int64_t lead_element_ending_at(const struct lead *lead, int64_t end_byte)
{
	int64_t element =
		nearest(end_byte - lead->start_byte - lead->length_bytes, lead->stride_bytes);
	int64_t error = end_byte - byte_of(lead, element) - lead->length_bytes;

	return end_byte > 0 && element <= lead->issued && llabs(error) < lead->length_bytes ?
		       element :
		       0;
}

/* A byte that the reader is sure to touch. */
static int64_t probe_offset(const struct lead *lead)
{
	return lead->exact ? lead->length_bytes - 1 : lead->length_bytes / 2;
}

bool lead_census(const struct lead *lead, struct visit_request *request)
{
	int64_t outstanding = lead->issued - lead->passed,
		step = howmany(outstanding, CENSUS_POINTS);

	if (outstanding <= 0)
		return false;
	*request = (struct visit_request){ .kind = VISIT_CENSUS,
					   .tag = lead->tag,
					   .start_byte = byte_of(lead, lead->passed + step) +
							 probe_offset(lead),
					   .step_bytes = step * lead->stride_bytes,
					   .samples = (uint32_t)(outstanding / step) };
	return true;
}

/* A page that was cached before may bear somebody else's mark, so only prefetched ones count. */
int64_t lead_read_census(struct lead *lead, const struct census_event *census,
			 const struct pages *pages)
{
	int64_t reached = lead->passed;
	int gap = 0;

	lead->waits = true;
	for (uint32_t i = 0; i < MIN(census->samples, CENSUS_POINTS) && gap < CENSUS_GAP; i++) {
		int64_t byte = census->start_byte + i * census->step_bytes;

		if (!pages_is_prefetched(pages, census->inode_id,
					 (uint64_t)(byte / lead->page_bytes)))
			continue;
		if (census->touched[0] >> i & 1) {
			reached = nearest(byte - probe_offset(lead) - lead->start_byte,
					  lead->stride_bytes);
			lead->waits = true;
			gap = 0;
		} else if (++gap == CENSUS_GAP) {
			/* Most of what is outstanding should have arrived, or the reader will soon
			 * wait. */
			lead->waits = !(census->ready[0] >>
						(i + MIN(census->samples, CENSUS_POINTS)) / 2 &
					1);
		}
	}
	return MIN(reached, lead->issued);
}

struct page_range lead_pages(const struct lead *lead, int64_t first, int64_t last)
{
	int64_t low = MIN(byte_of(lead, first), byte_of(lead, last));
	int64_t high = MAX(byte_of(lead, first), byte_of(lead, last)) + lead->length_bytes;

	return (struct page_range){ 0, (uint64_t)(MAX(low, 0) / lead->page_bytes),
				    (uint64_t)howmany(MAX(high, 0), lead->page_bytes) };
}

bool lead_order(const struct lead *lead, struct prefetch_order *order, int64_t *through)
{
	int64_t size = MAX(lead->distance / ORDERS_PER_DISTANCE, 1), first = lead->issued + 1;

	if (lead->dense)
		size = MAX(size, MIN(lead->distance / 2, SMALL_ORDER_BYTES / lead->page_bytes));
	*through = MIN(lead->issued + size, lead->last);
	if (*through < first || *through > lead->passed + lead->distance)
		return false;
	if (lead->dense || gaps_are_read(&lead->gaps)) {
		/* The gap before the first one too, or each order would cost a seek. */
		struct page_range range = lead_pages(lead, first - !lead->dense, *through);

		*order = (struct prefetch_order){
			(int64_t)range.start * lead->page_bytes, lead->stride_bytes,
			(range.end - range.start) * (uint64_t)lead->page_bytes, 1
		};
	} else {
		*order = (struct prefetch_order){ byte_of(lead, first), lead->stride_bytes,
						  (uint64_t)lead->length_bytes,
						  (uint32_t)(*through - lead->issued) };
	}
	return true;
}

uint64_t lead_bytes(const struct lead *lead, int64_t elements)
{
	int64_t each = gaps_are_read(&lead->gaps) ? llabs(lead->stride_bytes) : lead->length_bytes;

	return (uint64_t)(MAX(elements, 0) * roundup(each, lead->page_bytes));
}
