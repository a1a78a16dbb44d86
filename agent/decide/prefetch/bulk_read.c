/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/bulk_read.h"

#include <string.h>

/* What is in flight is split into this many orders, so that the device's queue never empties. */
#define ORDERS_PER_LIMIT 4

static void remove_extent(struct bulk_read *bulk, size_t at)
{
	size_t after = --bulk->count - at;

	memmove(bulk->extents + at, bulk->extents + at + 1, after * sizeof(*bulk->extents));
	memmove(bulk->next_pages + at, bulk->next_pages + at + 1,
		after * sizeof(*bulk->next_pages));
}

static void insert_extent(struct bulk_read *bulk, size_t at, struct extent extent)
{
	size_t after = bulk->count++ - at;

	memmove(bulk->extents + at + 1, bulk->extents + at, after * sizeof(*bulk->extents));
	memmove(bulk->next_pages + at + 1, bulk->next_pages + at,
		after * sizeof(*bulk->next_pages));
	bulk->extents[at] = extent;
	bulk->next_pages[at] = extent.start;
}

/* Merges adjacent extents, if a single next_pages value can describe the progress of both. */
static void join_extents(struct bulk_read *bulk)
{
	for (size_t i = bulk->count; i > 1; i--) {
		struct extent *left = &bulk->extents[i - 2], *right = left + 1;

		if (left->end != right->start)
			continue;
		if (bulk->next_pages[i - 2] == left->end)
			bulk->next_pages[i - 2] = bulk->next_pages[i - 1];
		else if (bulk->next_pages[i - 1] != right->start)
			continue;
		left->end = right->end;
		remove_extent(bulk, i - 1);
	}
}

/*
 * Drops a finished extent if the table is full. Finished extents are kept only so that their pages
 * are not chosen again.
 */
static void make_space(struct bulk_read *bulk)
{
	join_extents(bulk);
	for (size_t i = 0; bulk->count == BULK_EXTENTS_MAX && i < bulk->count; i++) {
		if (bulk->next_pages[i] != bulk->extents[i].end)
			continue;
		bulk->dropped_pages += bulk->extents[i].end - bulk->extents[i].start;
		remove_extent(bulk, i);
	}
}

bool bulk_read_add(struct bulk_read *bulk, struct extent extent)
{
	bool added = false;

	make_space(bulk);
	for (size_t i = 0; extent.start < extent.end && bulk->count < BULK_EXTENTS_MAX; i++) {
		uint64_t end =
			i < bulk->count ? MIN(extent.end, bulk->extents[i].start) : extent.end;

		if (extent.start < end) {
			insert_extent(bulk, i, (struct extent){ extent.start, end });
			added = true;
		}
		extent.start = MAX(extent.start, bulk->extents[i].end);
	}
	join_extents(bulk);
	return added;
}

uint64_t bulk_read_pages(const struct bulk_read *bulk)
{
	uint64_t pages = 0;

	for (size_t i = 0; i < bulk->count; i++)
		pages += bulk->extents[i].end - bulk->extents[i].start;
	return pages;
}

uint64_t bulk_read_pages_left(const struct bulk_read *bulk)
{
	uint64_t pages = 0;

	for (size_t i = 0; i < bulk->count; i++)
		pages += bulk->extents[i].end - bulk->next_pages[i];
	return pages;
}

static uint64_t pages_in_flight(const struct bulk_read *bulk)
{
	uint64_t pages = 0;

	for (size_t i = 0; i < bulk->in_flight; i++)
		pages += bulk->orders[i].extent.end - bulk->orders[i].extent.start;
	return pages;
}

static bool send_order(struct bulk_read *bulk, struct extent extent, uint64_t now_ns)
{
	const struct prefetch_order order = {
		.start_byte = (int64_t)(extent.start << bulk->page_shift),
		.length_bytes = (extent.end - extent.start) << bulk->page_shift,
		.count = 1,
		.bulk = true,
	};

	if (bulk->actor->fetch(bulk->handle, &order))
		return false;
	bulk->orders[bulk->in_flight++] = (struct bulk_order){ extent, now_ns };
	return true;
}

bool bulk_read_issue(struct bulk_read *bulk, uint64_t limit_pages, uint64_t now_ns)
{
	uint64_t size =
		clamp_u64(limit_pages / ORDERS_PER_LIMIT,
			  MAX(BULK_ORDER_MIN_BYTES >> bulk->page_shift, 1), SAMPLE_PAGES_MAX);
	size_t before = bulk->in_flight, i = 0;

	while (i < bulk->count && bulk->in_flight < BULK_ORDERS_MAX &&
	       pages_in_flight(bulk) + size <= MAX(limit_pages, size)) {
		uint64_t start = bulk->next_pages[i], end = MIN(start + size, bulk->extents[i].end);

		if (start == end)
			i++;
		else if (send_order(bulk, (struct extent){ start, end }, now_ns))
			bulk->next_pages[i] = end;
		else
			break;
	}
	return bulk->in_flight > before;
}

void bulk_read_submitted(struct bulk_read *bulk, uint64_t data_byte)
{
	uint64_t hole_start, hole_end = data_byte >> bulk->page_shift;

	if (bulk->submitted == bulk->in_flight)
		return;
	hole_start = bulk->orders[bulk->submitted++].extent.end;
	for (size_t i = 0; i < bulk->count; i++)
		if (bulk->next_pages[i] >= hole_start && bulk->next_pages[i] < hole_end)
			bulk->next_pages[i] = MIN(hole_end, bulk->extents[i].end);
}

void bulk_read_poll(const struct bulk_read *bulk)
{
	const struct extent *oldest = &bulk->orders[0].extent;

	if (!bulk->submitted)
		return;
	bulk->actor->ask(bulk->actor->context,
			 &(struct read_query){
				 .kind = QUERY_PAGES,
				 .id = bulk->inode_id,
				 .tag = bulk->tag,
				 .start_byte = (int64_t)(oldest->start << bulk->page_shift),
				 .step_bytes = INT64_C(1) << bulk->page_shift,
				 .samples = (uint32_t)(oldest->end - oldest->start),
			 });
}

bool bulk_read_take_sample(struct bulk_read *bulk, const struct page_sample_event *sample,
			   struct extent *extent)
{
	if (!bulk->submitted ||
	    (uint64_t)sample->start_byte >> bulk->page_shift != bulk->orders[0].extent.start)
		return false;
	for (size_t word = 0; word < SAMPLE_WORDS; word++)
		if (sample->present[word] & ~sample->ready[word])
			return false;
	*extent = bulk->orders[0].extent;
	bulk->submitted--;
	memmove(bulk->orders, bulk->orders + 1, --bulk->in_flight * sizeof(*bulk->orders));
	return true;
}
