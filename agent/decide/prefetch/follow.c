/* SPDX-License-Identifier: GPL-2.0-only */
/* Polls each reader's position, and keeps prefetch a distance ahead of it. */
#include <stdlib.h>

#include "decide/prefetch/pauses.h"
#include "decide/prefetch/state.h"
#include "model/unconsumed.h"

/*
 * After prefetched pages were evicted, the prefetch distance may grow again only once the reader
 * has consumed this many times that distance.
 */
#define CALM_DISTANCES 16
/*
 * The poll interval adapts to the reader's speed within these bounds, so that the reader covers
 * about an eighth of the prefetch distance between polls.
 */
#define POLL_MIN_NS NS_PER_MS
#define POLL_MAX_NS (32 * NS_PER_MS)

static void resize(const struct prefetch *prefetch, const struct prefetched_file *own,
		   struct prefetch_stream *stream, enum unconsumed_verdict verdict)
{
	if (verdict == UNCONSUMED_CONSUMED && stream->consumed_ever < stream->grow_after)
		verdict = UNCONSUMED_NEITHER;
	stream->distance = (int64_t)unconsumed_step(
		(uint64_t)stream->distance, 1,
		(uint64_t)MAX(limits_max_distance(prefetch, own, stream), 1), verdict);
	stream->consumed = 0;
}

static void issue(struct prefetch *prefetch, struct prefetched_file *own,
		  struct prefetch_stream *stream)
{
	struct prefetch_order order;
	int64_t through;

	while (prefetch_stream_order(stream, &order, &through) &&
	       !prefetch->actor->fetch(own->handle, &order))
		stream->issued = through;
}

static void prove(struct prefetch *prefetch, struct prefetched_file *own)
{
	own->proven = true;
	action_log_outcome(&prefetch->decide->action_log, own->action, OUTCOME_KEPT,
			   "the reader uses what is prefetched");
	pauses_forgive(&prefetch->pauses, own->file);
}

static void review_gaps(const struct prefetched_file *own, struct prefetch_stream *stream)
{
	bool were_read = gaps_are_read(&stream->gaps);
	bool on_trial = stream->gaps.state == GAPS_ON_TRIAL;

	gaps_review(&stream->gaps,
		    &(struct gaps_reader){ .passed = stream->passed,
					   .issued = stream->issued,
					   .stride_bytes = (uint64_t)llabs(stream->stride_bytes),
					   .streams = (uint32_t)own->count,
					   .waits = stream->waits,
					   .now_ns = stream->progress_ns });
	/* With its gap, each element is larger, so fewer of them fit within the limits. */
	if (!were_read && gaps_are_read(&stream->gaps))
		resize(own->prefetch, own, stream, UNCONSUMED_NEITHER);
	if (on_trial && stream->gaps.state == GAPS_READ)
		action_log_remark(
			&own->prefetch->decide->action_log, "prefetch", own->file->comm,
			"read with gaps",
			"prefetch of %s: requests -> requests and gaps: that is faster than a seek for each",
			own->file->path);
}

/*
 * Moves the stream's reader forward to @element, and prefetches further. @served says that the
 * reader got there on prefetched pages, and not by a miss.
 */
static void advance(struct prefetch *prefetch, struct prefetched_file *own,
		    struct prefetch_stream *stream, int64_t element, bool served)
{
	int64_t gain = element - stream->passed, step = stream->dense ? gain : 1;
	uint64_t bytes = (uint64_t)(gain * stream->length_bytes);

	if (gain <= 0)
		return;
	for (int64_t first = stream->passed + 1; first <= element; first += step) {
		struct page_range range = prefetch_stream_pages(stream, first, first + step - 1);

		reads_pass(prefetch->reads, own->file, range.start, range.end);
	}
	stream->passed = element;
	stream->issued = MAX(stream->issued, element);
	meter_add(&own->file->access.progress,
		  MAX(host_pages(host_of(prefetch), bytes), (uint64_t)gain),
		  minus(host_of(prefetch)->now_ns, stream->progress_ns));
	stream->progress_ns = host_of(prefetch)->now_ns;
	rate_add(&own->rate, stream->progress_ns, bytes);
	if (!stream->dense)
		review_gaps(own, stream);
	own->poll_sooner |= gain * 8 >= stream->distance;
	stream->consumed += served ? gain : 0;
	stream->consumed_ever += served ? gain : 0;
	/*
	 * Do not grow the distance while seeks are suspected. A longer queue of seeks would only
	 * delay the trial of reading through the gaps.
	 */
	if (stream->consumed * 2 >= stream->distance)
		resize(prefetch, own, stream,
		       stream->waits && stream->gaps.state != GAPS_SUSPECT ? UNCONSUMED_CONSUMED :
									     UNCONSUMED_NEITHER);
	if (!own->proven && is_proven(stream))
		prove(prefetch, own);
	issue(prefetch, own, stream);
}

bool follow_miss(struct prefetch *prefetch, struct prefetched_file *own, uint64_t index)
{
	uint64_t wasted_pages = own->file->account.prefetch_wasted_pages;
	int64_t element;

	for (struct prefetch_stream *stream = own->streams; stream < own->streams + own->count;
	     stream++) {
		if (!prefetch_stream_claims(stream, index, &element))
			continue;
		/*
		 * The page was prefetched and then evicted, so memory cannot hold this distance at
		 * present. Halve the distance.
		 */
		if (element <= stream->issued && wasted_pages > own->wasted_pages) {
			stream->grow_after =
				stream->consumed_ever + CALM_DISTANCES * stream->distance;
			resize(prefetch, own, stream, UNCONSUMED_LEFT);
			stream->issued = MAX(element, stream->passed);
			own->wasted_pages = wasted_pages;
		}
		/*
		 * A miss just beyond the prefetched range shows that the reader has used all of it
		 * between two polls. That must count, or the distance would never grow.
		 */
		if (stream->dense && element > stream->issued &&
		    element - stream->issued < stream->first_distance / 4) {
			stream->waits = true;
			advance(prefetch, own, stream, stream->issued, true);
		}
		advance(prefetch, own, stream, element, false);
		issue(prefetch, own, stream);
		return true;
	}
	own->missed_elsewhere = true;
	return false;
}

void follow_begin(struct prefetch *prefetch, struct prefetched_file *own,
		  struct prefetch_stream *stream)
{
	own->interval_ns = POLL_MIN_NS;
	own->poll_ns = host_of(prefetch)->now_ns + POLL_MIN_NS;
	issue(prefetch, own, stream);
}

void follow_position(struct prefetch *prefetch, struct prefetched_file *own,
		     const struct totals_event *totals)
{
	/*
	 * Ignore the position if the file has also missed outside its streams. A random read that
	 * lands in a prefetched range would be mistaken for progress.
	 */
	for (size_t i = 0; i < own->count && !own->missed_elsewhere; i++)
		advance(prefetch, own, &own->streams[i],
			prefetch_stream_element_ending_at(&own->streams[i], totals->previous_end),
			true);
	own->missed_elsewhere = false;
}

void follow_page_sample(struct prefetch *prefetch, const struct page_sample_event *page_sample)
{
	struct prefetched_file *own;

	table_for_each(&prefetch->files, own)
		for (struct prefetch_stream *stream = own->streams;
		     stream < own->streams + own->count; stream++)
			if (stream->tag == page_sample->tag)
				advance(prefetch, own, stream,
					prefetch_stream_position(stream, page_sample,
								 &prefetch->reads->pages),
					true);
}

void prefetch_poll(struct prefetch *prefetch, uint64_t now_ns)
{
	struct prefetched_file *own;
	struct read_query request;

	table_for_each(&prefetch->files, own) {
		if (now_ns < own->poll_ns)
			continue;
		own->interval_ns =
			clamp_u64(own->poll_sooner || !own->proven ? own->interval_ns / 2 :
								     own->interval_ns * 5 / 4,
				  POLL_MIN_NS, POLL_MAX_NS);
		own->poll_sooner = false;
		own->poll_ns = now_ns + own->interval_ns;
		for (struct prefetch_stream *stream = own->streams;
		     stream < own->streams + own->count; stream++) {
			issue(prefetch, own, stream);
			if (!prefetch_stream_query(stream, &request))
				continue;
			request.id = own->file->inode->node.key;
			prefetch->actor->ask(prefetch->actor->context, &request);
		}
		prefetch->actor->ask(
			prefetch->actor->context,
			&(struct read_query){ .kind = QUERY_FILE, .id = own->node.key });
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
