// SPDX-License-Identifier: GPL-2.0-only
/* Where a stream reads next. */
#include <unistd.h>

#include "workload.h"

/* Two steps of Knuth's 64-bit linear congruential generator, whose low bits are weak. */
static uint64_t next_random(uint64_t *state)
{
	uint64_t value = 0;

	for (int half = 0; half < 2; half++) {
		*state = *state * 6364136223846793005ull + 1442695040888963407ull;
		value = value << 32 | *state >> 32;
	}
	return value;
}

/* A pass draws as many records as the region holds; they may repeat. */
static bool next_in_record(struct stream *stream, const struct phase *phase,
			   struct request *request)
{
	uint64_t records = (stream->end - stream->start) / phase->record_bytes;
	uint64_t steps = howmany(phase->record_bytes, phase->request_bytes);
	uint64_t within = stream->step % steps * phase->request_bytes;

	if (stream->step / steps >= records)
		return false;
	if (!within)
		stream->record_start =
			next_random(&stream->random_state) % records * phase->record_bytes;
	request->offset = stream->start + stream->record_start + within;
	request->bytes = MIN(phase->request_bytes, phase->record_bytes - within);
	return true;
}

bool stream_next(struct stream *stream, const struct phase *phase, struct request *request)
{
	uint64_t length = stream->end - stream->start;
	uint64_t distance = stream->step * phase->stride_bytes;

	if (phase->pattern == RANDOM) {
		if (!next_in_record(stream, phase, request))
			return false;
	} else {
		if (phase->pattern == PAGE_LIST) {
			if (stream->step == phase->page_count)
				return false;
			distance = phase->pages[stream->step] * getpagesize();
			if (distance >= length)
				errx(EXIT_USAGE, "a listed page is beyond the end of %s",
				     stream->source->path);
		}
		if (distance >= length)
			return false;
		request->bytes = MIN(phase->request_bytes, length - distance);
		request->offset = phase->pattern == REVERSE ?
					  stream->end - distance - request->bytes :
					  stream->start + distance;
	}
	stream->step++;
	return true;
}
