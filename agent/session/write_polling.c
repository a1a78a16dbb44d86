/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/write_polling.h"

/*
 * Costs are in steps through a file's page cache, of about 0.4 us. The fixed cost of a query is
 * QUERY_STEPS.
 */
#define QUERY_STEPS 8
#define TICK_BUDGET_STEPS 2048
#define QUERIES_PER_TICK 128
/*
 * A stream's next query is delayed by this much for each step that its last query took. That keeps
 * the cost at about 1% of a CPU.
 */
#define DELAY_PER_STEP_NS (40 * NS_PER_US)
/*
 * Pacing needs fresher counts, so its delay is shorter. Its walks through the page cache are long
 * only while the kernel does its own writeback.
 */
#define PACING_DELAY_PER_STEP_NS (10 * NS_PER_US)
#define ROUND_NS NS_PER_S
/*
 * Ticks stay fast for this long after a write, to see the close that follows a stream's last full
 * MiB.
 */
#define BUSY_AFTER_PROGRESS_NS (500 * NS_PER_MS)
/* Pacing skips streams that turn out to be clean, but tries at most this many in one call. */
#define PASSES_MAX 16
#define TIMER_ACCURACY_US 200

static uint32_t ask(struct write_polling *polling, uint64_t stream_id, bool count_dirty)
{
	uint64_t from = polling->queues ? write_queues_search_from(polling->queues, stream_id) :
					  WRITE_NO_PAGE;

	return write_querier_ask(&polling->querier, stream_id, from, count_dirty);
}

/* Returns whether the budget ran out. A queried stream moves to the end of its list. */
static bool query_some(struct write_polling *polling, enum write_activity activity, bool last)
{
	uint64_t budget = TICK_BUDGET_STEPS, now_ns = monotonic_ns();
	struct write_stream *stream;
	size_t asked = 0;

	TAILQ_FOREACH(stream, &polling->writes->lists[activity], list) {
		uint64_t steps;

		if (!last && (!budget || asked == QUERIES_PER_TICK))
			return true;
		if (!last && now_ns < stream->next_count_ns)
			continue;
		steps = ask(polling, stream->node.key, true);
		stream->next_count_ns = now_ns + steps * DELAY_PER_STEP_NS;
		budget = minus(budget, QUERY_STEPS + steps);
		asked++;
	}
	return false;
}

bool write_polling_run(struct write_polling *polling, bool last)
{
	bool behind = query_some(polling, WRITE_ACTIVE, last);
	uint64_t now_ns = monotonic_ns();

	if (last || now_ns >= polling->next_round_ns) {
		query_some(polling, WRITE_IDLE, last);
		flushers_review(&polling->flushers);
		polling->next_round_ns = now_ns + ROUND_NS;
	}
	return behind || now_ns - polling->writes->last_progress_ns < BUSY_AFTER_PROGRESS_NS ||
	       (polling->timer && write_queues_are_active(polling->queues));
}

static void pace_after(struct write_polling *polling, uint64_t delay_ns)
{
	uint64_t time_us = (monotonic_ns() + delay_ns) / NS_PER_US, set_us = UINT64_MAX;

	if (sd_event_source_get_enabled(polling->timer, NULL) > 0)
		sd_event_source_get_time(polling->timer, &set_us);
	/* Never postpone the timer: one that is already due would miss this iteration. */
	if (time_us >= set_us)
		return;
	sd_event_source_set_time(polling->timer, time_us);
	sd_event_source_set_enabled(polling->timer, SD_EVENT_ONESHOT);
}

void write_polling_wake(struct write_polling *polling)
{
	pace_after(polling, 0);
}

static void start_range(struct write_polling *polling, struct write_queue *queue,
			const struct write_stream *stream)
{
	struct flush_request request = { .inode_id = stream->inode_id,
					 .offset_bytes = queue->busy_range.offset_bytes,
					 .bytes = queue->busy_range.bytes,
					 .pid = stream->flags & WRITE_CLOSED ? 0 : stream->pid,
					 .fd = stream->fd,
					 .locked = stream->flags & WRITE_LOCKED };
	int err;

	write_querier_locate(&polling->querier, stream->node.key, &request.location);
	err = flush_start(&polling->flushers, queue->bdi, &request);
	if (err)
		write_queue_answer(polling->queues, queue, err);
}

/* Counts the bytes in flight, and starts the next range if they are few enough. */
static void pace_queue(struct write_polling *polling, struct write_queue *queue)
{
	uint64_t steps = 0, stream_ids[QUEUE_WATCHED_MAX];

	for (int pass = 0; pass < PASSES_MAX && write_queue_has_work(queue); pass++) {
		const struct queue_member *first = TAILQ_FIRST(&queue->due);
		size_t count = write_queue_watched(queue, stream_ids);
		uint64_t since_ns = monotonic_ns();
		const struct write_stream *stream;

		for (size_t i = 0; i < count; i++)
			steps += ask(polling, stream_ids[i], false);
		probe_drain(polling->querier.probe);
		stream = write_queue_next(polling->queues, queue, since_ns);
		if (stream)
			start_range(polling, queue, stream);
		if (first == TAILQ_FIRST(&queue->due))
			break;
	}
	if (write_queue_has_work(queue))
		pace_after(polling,
			   MAX(write_pace_poll_ns(&queue->pace), steps * PACING_DELAY_PER_STEP_NS));
}

static int on_timer(sd_event_source *source UNUSED, uint64_t time_us UNUSED, void *context)
{
	struct write_polling *polling = context;
	struct write_queue *queue;

	/*
	 * This loop is safe: queues are freed only at a tick, and draining the ring delivers none.
	 */
	table_for_each(&polling->queues->queues, queue)
		pace_queue(polling, queue);
	return 0;
}

static void on_answer(void *context, const char *bdi, int err)
{
	struct write_polling *polling = context;
	struct write_queue *queue = table_find(&polling->queues->queues, table_key_of(bdi));

	write_queue_answer(polling->queues, queue, err);
	if (err)
		pace_after(polling, WRITE_PACE_POLL_NS);
	else
		pace_queue(polling, queue);
}

int write_polling_start_pacing(struct write_polling *polling, sd_event *loop,
			       struct workers *workers)
{
	int err = sd_event_add_time(loop, &polling->timer, CLOCK_MONOTONIC, 0, TIMER_ACCURACY_US,
				    on_timer, polling);

	polling->flushers = (struct flushers){ workers, on_answer, .context = polling };
	return MIN(err, 0);
}

void write_polling_release(struct write_polling *polling)
{
	flushers_release(&polling->flushers);
	sd_event_source_disable_unref(polling->timer);
}
