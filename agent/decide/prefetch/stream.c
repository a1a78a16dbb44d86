/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/stream.h"

#include <stdlib.h>

/*
 * The initial prefetch distance. It is enough to cover a round trip to the device, and wastes
 * little if the pattern was a coincidence.
 */
#define FIRST_DENSE_BYTES ((int64_t)(256 * KIB))
#define FIRST_ELEMENTS 16
/* More separate requests than this only lengthen the device's queue. */
#define MAX_ELEMENTS 256
#define DENSE_SLACK_PAGES 64
#define STRIDED_SLACK 8
/*
 * If the stride is inexact, a miss within this many pages of the predicted position still belongs
 * to the stream, and is used to correct the stride.
 */
#define DRIFT_PAGES 2
#define SAMPLE_POINTS 64
/*
 * The reader is assumed to be just before the first run of this many unread sample points. Shorter
 * runs may be pages that it skipped, as in a B-tree.
 */
#define SAMPLE_GAP 4
/*
 * The distance is split into this many orders. That keeps requests large, and yet the device's
 * queue never empties.
 */
#define ORDERS_PER_DISTANCE 4
/*
 * Each order costs a seek, which also delays neighbours. So orders are not made smaller than this,
 * unless that would leave fewer than two in the distance.
 */
#define SMALL_ORDER_BYTES ((int64_t)(256 * KIB))

static int64_t byte_of(const struct prefetch_stream *stream, int64_t element)
{
	return stream->start_byte + element * stream->stride_bytes;
}

static int64_t nearest(int64_t value, int64_t unit)
{
	return (value + ((value < 0) == (unit < 0) ? unit : -unit) / 2) / unit;
}

static void find_last(struct prefetch_stream *stream)
{
	stream->last =
		stream->stride_bytes < 0 ?
			(stream->start_byte + stream->length_bytes - 1) / -stream->stride_bytes :
			(stream->file_bytes - 1 - stream->start_byte) / stream->stride_bytes;
}

bool prefetch_stream_start(struct prefetch_stream *stream, const struct progression *progression,
			   uint64_t file_pages, uint32_t page_shift)
{
	const int64_t page_bytes = INT64_C(1) << page_shift,
		      length = (int64_t)progression->length_bytes;
	/*
	 * If the gaps are short, read them too: that costs less than a separate request for each
	 * record.
	 */
	bool dense = progression->kind != PROGRESSION_STRIDED ||
		     llabs(progression->stride_bytes) - length <=
			     MIN(length, (int64_t)REQUEST_COST_BYTES);

	*stream = (struct prefetch_stream){ .page_bytes = page_bytes,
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
		stream->stride_bytes = progression->stride_bytes < 0 ? -page_bytes : page_bytes;
		stream->length_bytes = page_bytes;
		stream->distance = MAX(FIRST_DENSE_BYTES, 4 * length) / page_bytes;
		stream->max_distance = INT32_MAX;
		stream->slack =
			DENSE_SLACK_PAGES + 2 * llabs(progression->stride_bytes) / page_bytes;
	}
	stream->first_distance = stream->distance;
	find_last(stream);
	return length > 0 && stream->last >= FIRST_ELEMENTS;
}

/*
 * Refines the record length or the stride from a miss. Page faults reveal both only to the nearest
 * page, so the first estimates can be wrong.
 */
static void correct(struct prefetch_stream *stream, int64_t element, int64_t byte)
{
	int64_t steps = nearest(byte - stream->origin_byte, stream->stride_bytes);

	if (element <= stream->last_miss + 1 && byte > byte_of(stream, element)) {
		stream->length_bytes = MIN(2 * stream->length_bytes, llabs(stream->stride_bytes));
	} else if (steps > 0 && llabs(byte - stream->origin_byte) / steps >= stream->page_bytes) {
		stream->stride_bytes = (byte - stream->origin_byte) / steps;
		stream->start_byte = byte - stream->page_bytes / 2 - element * stream->stride_bytes;
		stream->length_bytes = MAX(stream->length_bytes, 2 * stream->page_bytes);
	}
	stream->issued = element;
	find_last(stream);
}

bool prefetch_stream_claims(struct prefetch_stream *stream, uint64_t index, int64_t *element)
{
	int64_t byte = (int64_t)index * stream->page_bytes, offset, margin;

	*element =
		nearest(byte - stream->start_byte - (stream->dense ? 0 : stream->length_bytes / 2),
			stream->stride_bytes);
	if (*element < stream->passed - stream->slack || *element > stream->issued + stream->slack)
		return false;
	offset = byte - byte_of(stream, *element);
	margin = stream->exact ? 0 : DRIFT_PAGES * stream->page_bytes;
	if (offset <= -stream->page_bytes - margin || offset >= stream->length_bytes + margin)
		return false;
	if ((offset <= -stream->page_bytes || offset >= stream->length_bytes) && *element > 0)
		correct(stream, *element, byte);
	stream->last_miss = *element;
	return true;
}

int64_t prefetch_stream_element_ending_at(const struct prefetch_stream *stream, int64_t end_byte)
{
	int64_t element =
		nearest(end_byte - stream->start_byte - stream->length_bytes, stream->stride_bytes);
	int64_t error = end_byte - byte_of(stream, element) - stream->length_bytes;

	return end_byte > 0 && element <= stream->issued && llabs(error) < stream->length_bytes ?
		       element :
		       0;
}

/* Returns the offset, within an element, of a byte that the reader is sure to touch. */
static int64_t probe_offset(const struct prefetch_stream *stream)
{
	return stream->exact ? stream->length_bytes - 1 : stream->length_bytes / 2;
}

bool prefetch_stream_query(const struct prefetch_stream *stream, struct read_query *request)
{
	int64_t outstanding = stream->issued - stream->passed,
		step = howmany(outstanding, SAMPLE_POINTS);

	if (outstanding <= 0)
		return false;
	*request = (struct read_query){ .kind = QUERY_PAGES,
					.tag = stream->tag,
					.start_byte = byte_of(stream, stream->passed + step) +
						      probe_offset(stream),
					.step_bytes = step * stream->stride_bytes,
					.samples = (uint32_t)(outstanding / step) };
	return true;
}

/* Only prefetched pages count: one that was cached before may have been referenced by others. */
int64_t prefetch_stream_position(struct prefetch_stream *stream,
				 const struct page_sample_event *page_sample,
				 const struct pages *pages)
{
	int64_t reached = stream->passed;
	int gap = 0;

	stream->waits = true;
	for (uint32_t i = 0; i < MIN(page_sample->samples, SAMPLE_POINTS) && gap < SAMPLE_GAP;
	     i++) {
		int64_t byte = page_sample->start_byte + i * page_sample->step_bytes;

		if (!pages_is_prefetched(pages, page_sample->inode_id,
					 (uint64_t)(byte / stream->page_bytes)))
			continue;
		if (page_sample->touched[0] >> i & 1) {
			reached = nearest(byte - probe_offset(stream) - stream->start_byte,
					  stream->stride_bytes);
			stream->waits = true;
			gap = 0;
		} else if (++gap == SAMPLE_GAP) {
			/*
			 * Expect the reader to wait soon, unless the first half of the remaining
			 * sample points has already been read from the disk.
			 */
			stream->waits =
				!(page_sample->ready[0] >>
					  (i + MIN(page_sample->samples, SAMPLE_POINTS)) / 2 &
				  1);
		}
	}
	return MIN(reached, stream->issued);
}

struct page_range prefetch_stream_pages(const struct prefetch_stream *stream, int64_t first,
					int64_t last)
{
	int64_t low = MIN(byte_of(stream, first), byte_of(stream, last));
	int64_t high = MAX(byte_of(stream, first), byte_of(stream, last)) + stream->length_bytes;

	return (struct page_range){ 0, (uint64_t)(MAX(low, 0) / stream->page_bytes),
				    (uint64_t)howmany(MAX(high, 0), stream->page_bytes) };
}

bool prefetch_stream_order(const struct prefetch_stream *stream, struct prefetch_order *order,
			   int64_t *through)
{
	int64_t size = MAX(stream->distance / ORDERS_PER_DISTANCE, 1), first = stream->issued + 1;

	if (stream->dense)
		size = MAX(size, MIN(stream->distance / 2, SMALL_ORDER_BYTES / stream->page_bytes));
	*through = MIN(stream->issued + size, stream->last);
	if (*through < first || *through > stream->passed + stream->distance)
		return false;
	if (stream->dense || gaps_are_read(&stream->gaps)) {
		/* Include the gap before the first element, or each order costs a seek. */
		struct page_range range =
			prefetch_stream_pages(stream, first - !stream->dense, *through);

		*order = (struct prefetch_order){
			.start_byte = (int64_t)range.start * stream->page_bytes,
			.stride_bytes = stream->stride_bytes,
			.length_bytes = (range.end - range.start) * (uint64_t)stream->page_bytes,
			.count = 1,
		};
	} else {
		*order = (struct prefetch_order){
			.start_byte = byte_of(stream, first),
			.stride_bytes = stream->stride_bytes,
			.length_bytes = (uint64_t)stream->length_bytes,
			.count = (uint32_t)(*through - stream->issued),
		};
	}
	return true;
}

uint64_t prefetch_stream_bytes(const struct prefetch_stream *stream, int64_t elements)
{
	int64_t each =
		gaps_are_read(&stream->gaps) ? llabs(stream->stride_bytes) : stream->length_bytes;

	return (uint64_t)(MAX(elements, 0) * roundup(each, stream->page_bytes));
}
