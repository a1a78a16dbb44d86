/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A prefetch stream is the range that is prefetched ahead of one reader. Its positions and
 * distances are counted in elements. An element is one request if the reader leaves gaps between
 * its requests, and one page otherwise. Element 0 is where the stream started.
 */
#pragma once

#include "decide/prefetch/actor.h"
#include "decide/prefetch/gaps.h"

struct prefetch_stream {
	uint64_t tag; /* identifies the page-state samples that it requests */
	int64_t page_bytes;
	int64_t file_bytes;
	int64_t start_byte;
	int64_t stride_bytes;
	int64_t length_bytes;
	int64_t origin_byte; /* the first miss of the series, for refining an inexact stride */
	bool dense; /* elements are adjacent pages */
	bool exact; /* the stride is known to the byte */

	int64_t passed; /* the reader has come this far */
	int64_t issued; /* prefetch has been requested this far */
	int64_t last; /* the last request or page of the stream that lies inside the file */
	int64_t distance; /* how far @issued should be kept ahead of @passed */
	int64_t first_distance;
	int64_t max_distance;
	int64_t slack; /* how far outside passed..issued a miss is still this reader's */
	int64_t consumed; /* elements consumed since the distance last changed */
	int64_t consumed_ever;
	int64_t grow_after; /* the distance may grow once consumed_ever reaches this */
	int64_t last_miss;
	bool waits; /* at the last sample, prefetched data was arriving too late */
	uint64_t progress_ns;
	struct gaps gaps;
};

/* Initialises @stream from @progression. Returns false if too little of the file is left. */
bool prefetch_stream_start(struct prefetch_stream *stream, const struct progression *progression,
			   uint64_t file_pages, uint32_t page_shift);

/*
 * Whether a miss at page @index is this reader's. If so, *element is its position, and an inexact
 * stride or length may have been corrected.
 */
bool prefetch_stream_claims(struct prefetch_stream *stream, uint64_t index, int64_t *element);

/* Returns the element that a read ending at @end_byte has finished, or 0 if there is none. */
int64_t prefetch_stream_element_ending_at(const struct prefetch_stream *stream, int64_t end_byte);

/* Builds a page-state query over the prefetched, unread elements. False if there are none. */
bool prefetch_stream_query(const struct prefetch_stream *stream, struct read_query *request);

/* Returns the last element that the sample shows to have been read, and updates stream->waits. */
int64_t prefetch_stream_position(struct prefetch_stream *stream,
				 const struct page_sample_event *page_sample,
				 const struct pages *pages);

/* Returns the pages of elements @first to @last, with any gaps between them. */
struct page_range prefetch_stream_pages(const struct prefetch_stream *stream, int64_t first,
					int64_t last);

/* Fills in the next order, or returns false. Once it is sent, set stream->issued to *through. */
bool prefetch_stream_order(const struct prefetch_stream *stream, struct prefetch_order *order,
			   int64_t *through);

/* The memory that this many of its elements take. */
uint64_t prefetch_stream_bytes(const struct prefetch_stream *stream, int64_t elements);
