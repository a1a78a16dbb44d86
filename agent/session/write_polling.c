/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/write_polling.h"

/* A step of a walk through the page cache costs about 0.4 us, and a question as much as this. */
#define VISIT_STEPS 8
#define TICK_BUDGET_STEPS 2048
#define VISITS_PER_TICK 128
/* A long walk is followed by a rest of this much for each step, which keeps it near 1% of a CPU. */
#define REST_PER_STEP_NS (40 * NS_PER_US)
/* Pacing cannot wait that long, and walks far only while the kernel itself writes much out. */
#define PACING_REST_PER_STEP_NS (10 * NS_PER_US)
#define ROUND_NS NS_PER_S
/* Long enough to see the close that follows a stream's last full MiB. */
#define BUSY_AFTER_PROGRESS_NS (500 * NS_PER_MS)
/* Streams that turn out to be clean are passed over, this many in one go. */
#define PASSES_MAX 16
#define TIMER_ACCURACY_US 200

static uint32_t ask(struct write_visits *visits, uint64_t stream_id, bool count_dirty)
{
	uint64_t from =
		visits->lanes ? write_lanes_search_from(visits->lanes, stream_id) : WRITE_NO_PAGE;

	return write_visitor_ask(&visits->visitor, stream_id, from, count_dirty);
}

/* Returns whether some had to wait. Each answer moves its stream to the end, so they take turns. */
static bool visit_some(struct write_visits *visits, enum write_activity activity, bool last)
{
	uint64_t budget = TICK_BUDGET_STEPS, now_ns = monotonic_ns();
	struct write_stream *stream;
	size_t asked = 0;

	TAILQ_FOREACH(stream, &visits->writes->lists[activity], list) {
		uint64_t steps;

		if (!last && (!budget || asked == VISITS_PER_TICK))
			return true;
		if (!last && now_ns < stream->next_count_ns)
			continue;
		steps = ask(visits, stream->node.key, true);
		stream->next_count_ns = now_ns + steps * REST_PER_STEP_NS;
		budget = minus(budget, VISIT_STEPS + steps);
		asked++;
	}
	return false;
}

bool write_visits_poll(struct write_visits *visits, bool last)
{
	bool behind = visit_some(visits, WRITE_LIVELY, last);
	uint64_t now_ns = monotonic_ns();

	if (last || now_ns >= visits->next_round_ns) {
		visit_some(visits, WRITE_RESTING, last);
		flushers_review(&visits->flushers);
		visits->next_round_ns = now_ns + ROUND_NS;
	}
	return behind || now_ns - visits->writes->last_progress_ns < BUSY_AFTER_PROGRESS_NS ||
	       (visits->timer && write_lanes_are_active(visits->lanes));
}

static void pace_after(struct write_visits *visits, uint64_t delay_ns)
{
	uint64_t time_us = (monotonic_ns() + delay_ns) / NS_PER_US, set_us = UINT64_MAX;

	if (sd_event_source_get_enabled(visits->timer, NULL) > 0)
		sd_event_source_get_time(visits->timer, &set_us);
	/* Setting it again would cost a timer that is due its turn. */
	if (time_us >= set_us)
		return;
	sd_event_source_set_time(visits->timer, time_us);
	sd_event_source_set_enabled(visits->timer, SD_EVENT_ONESHOT);
}

void write_visits_wake(struct write_visits *visits)
{
	pace_after(visits, 0);
}

static void start_range(struct write_visits *visits, struct write_lane *lane,
			const struct write_stream *stream)
{
	struct flush_request request = { .inode_id = stream->inode_id,
					 .offset_bytes = lane->busy_range.offset_bytes,
					 .bytes = lane->busy_range.bytes,
					 .pid = stream->flags & WRITE_CLOSED ? 0 : stream->pid,
					 .fd = stream->fd,
					 .locked = stream->flags & WRITE_LOCKED };
	int err;

	write_visitor_locate(&visits->visitor, stream->node.key, &request.location);
	err = flush_start(&visits->flushers, lane->bdi, &request);
	if (err)
		write_lane_answer(visits->lanes, lane, err);
}

/* Looks at what is in flight, and starts the next range if there is room for it. */
static void pace_lane(struct write_visits *visits, struct write_lane *lane)
{
	uint64_t steps = 0, stream_ids[LANE_WATCHED_MAX];

	for (int pass = 0; pass < PASSES_MAX && write_lane_has_work(lane); pass++) {
		const struct lane_member *first = TAILQ_FIRST(&lane->due);
		size_t count = write_lane_watched(lane, stream_ids);
		uint64_t since_ns = monotonic_ns();
		const struct write_stream *stream;

		for (size_t i = 0; i < count; i++)
			steps += ask(visits, stream_ids[i], false);
		probe_drain(visits->visitor.probe);
		stream = write_lane_next(visits->lanes, lane, since_ns);
		if (stream)
			start_range(visits, lane, stream);
		if (first == TAILQ_FIRST(&lane->due))
			break;
	}
	if (write_lane_has_work(lane))
		pace_after(visits,
			   MAX(write_pace_poll_ns(&lane->pace), steps * PACING_REST_PER_STEP_NS));
}

static int on_timer(sd_event_source *source UNUSED, uint64_t time_us UNUSED, void *context)
{
	struct write_visits *visits = context;
	struct write_lane *lane;

	/* Lanes go only at a tick, and no tick comes out of the ring. */
	table_for_each(&visits->lanes->lanes, lane)
		pace_lane(visits, lane);
	return 0;
}

static void on_answer(void *context, const char *bdi, int err)
{
	struct write_visits *visits = context;
	struct write_lane *lane = table_find(&visits->lanes->lanes, table_key_of(bdi));

	write_lane_answer(visits->lanes, lane, err);
	if (err)
		pace_after(visits, WRITE_PACE_POLL_NS);
	else
		pace_lane(visits, lane);
}

int write_visits_start_pacing(struct write_visits *visits, sd_event *loop, struct workers *workers)
{
	int err = sd_event_add_time(loop, &visits->timer, CLOCK_MONOTONIC, 0, TIMER_ACCURACY_US,
				    on_timer, visits);

	visits->flushers = (struct flushers){ workers, on_answer, .context = visits };
	return MIN(err, 0);
}

void write_visits_release(struct write_visits *visits)
{
	flushers_release(&visits->flushers);
	sd_event_source_disable_unref(visits->timer);
}
