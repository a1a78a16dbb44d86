/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A lead is the stretch that is prefetched ahead of one reader. It counts in elements: the reader's
 * requests if they have gaps between them, else pages. Element 0 is where the lead was started.
 */
#pragma once

#include "decide/prefetch/gaps.h"
#include "probe_abi.h"
#include "track/reads.h"

/* count pieces of length_bytes, at start_byte + n * stride_bytes; in that order. */
struct prefetch_order {
	int64_t start_byte;
	int64_t stride_bytes;
	uint64_t length_bytes;
	uint32_t count;
};

struct prefetch_stream {
	uint64_t tag; /* of its page-state samples */
	int64_t page_bytes;
	int64_t file_bytes;
	int64_t start_byte;
	int64_t stride_bytes;
	int64_t length_bytes;
	int64_t origin_byte; /* the first miss of the series, for refining an inexact stride */
	bool dense;
	bool exact;

	int64_t passed; /* the reader has come this far */
	int64_t issued;
	int64_t last; /* the last one inside the file */
	int64_t distance; /* to be kept between passed and issued */
	int64_t first_distance;
	int64_t max_distance;
	int64_t slack; /* how far from the stretch a miss can be, and still be this reader's */
	int64_t consumed; /* since the distance last changed */
	int64_t consumed_ever;
	int64_t grow_after; /* that much of it */
	int64_t last_miss;
	bool waits; /* at the last look, the next element had not arrived */
	uint64_t progress_ns;
	struct gaps gaps;
};

/* Returns false if too little of the file is left for it to be worth starting. */
bool prefetch_stream_start(struct prefetch_stream *stream, const struct progression *progression,
			   uint64_t file_pages, uint32_t page_shift);

/* Whether the miss is this reader's. If so, *element is where it is, and the lead has adapted. */
bool prefetch_stream_claims(struct prefetch_stream *stream, uint64_t index, int64_t *element);

/* The element that a read ending at this byte has finished, or 0 if that is none of its own. */
int64_t prefetch_stream_element_ending_at(const struct prefetch_stream *stream, int64_t end_byte);

/* Returns false if nothing is outstanding. */
bool prefetch_stream_query(const struct prefetch_stream *stream, struct read_query *request);

/* How far the page-state sample shows the reader to have come. */
int64_t prefetch_stream_position(struct prefetch_stream *stream,
				 const struct page_sample_event *page_sample,
				 const struct pages *pages);

/* The pages from first to last, with any gaps between them. */
struct page_range prefetch_stream_pages(const struct prefetch_stream *stream, int64_t first,
					int64_t last);

/* What to fetch now, if anything; *through becomes issued once the order is sent. */
bool prefetch_stream_order(const struct prefetch_stream *stream, struct prefetch_order *order,
			   int64_t *through);

/* The memory that this many of its elements take. */
uint64_t prefetch_stream_bytes(const struct prefetch_stream *stream, int64_t elements);
