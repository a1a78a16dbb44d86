/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/writeback/queues.h"

#include <errno.h>
#include <string.h>

#include "util/text.h"

/* Streams beyond this many are logged, but `status` does not list them as in force. */
#define ACTIONS_MAX 256
/*
 * On a throttled device, a stream may leave only 1/THROTTLED_LAG_SHARE of the dirty limit
 * unwritten. The kernel makes writers wait once three quarters of the limit is dirty. Staying well
 * below that spares the device's other writers, as long as the device keeps up.
 */
#define THROTTLED_LAG_SHARE 4
/*
 * A stream is left to the kernel for RETRY_NS after this many failures in a row. A rename or a
 * close can race with finding and opening the file, but rarely three times.
 */
#define FAILURES_MAX 3
#define RETRY_NS (60 * NS_PER_S)

struct queue_member {
	struct table_node node;
	struct write_plan plan;
	struct write_queue *queue;
	TAILQ_ENTRY(queue_member) due_list;
	TAILQ_ENTRY(queue_member) in_flight_list;
	bool due;
	bool in_flight;
	bool logged;
	unsigned int failures; /* in a row */
	uint64_t refused_until_ns;
	uint64_t action;
	uint64_t action_bytes;
};

void write_queues_init(struct write_queues *queues, struct decide_context *decide,
		       const struct throttle_ops *ops)
{
	*queues = (struct write_queues){ .setup = { decide, ops } };
}

void write_queues_release(struct write_queues *queues)
{
	struct write_queue *queue;

	table_for_each(&queues->queues, queue)
		write_throttle_lift(&queues->setup, &queue->throttle, "the agent is stopping");
	table_clear(&queues->members);
	table_clear(&queues->queues);
}

static struct queue_member *join(struct write_queues *queues, struct write_stream *stream)
{
	uint64_t key = table_key_of(stream->bdi);
	struct write_queue *queue = table_find(&queues->queues, key);
	struct queue_member *member;

	if (!queue) {
		queue = table_add(&queues->queues, key, sizeof(*queue));
		if (!queue)
			return NULL;
		text_copy(queue->bdi, sizeof(queue->bdi), stream->bdi);
		queue->throttle.bdi = queue->bdi;
		TAILQ_INIT(&queue->due);
		TAILQ_INIT(&queue->in_flight);
	}
	member = table_add(&queues->members, stream->node.key, sizeof(*member));
	if (member) {
		member->plan.stream = stream;
		member->queue = queue;
		queue->members++;
	}
	return member;
}

static uint64_t lag_bytes(const struct queue_member *member)
{
	const struct write_behind_limits *limits = &member->plan.limits;
	uint64_t limit_bytes = member->queue->throttle.limit_bytes;

	if (!limit_bytes)
		return limits->window_bytes;
	return MIN(limits->window_bytes,
		   MAX(limit_bytes / THROTTLED_LAG_SHARE, limits->batch_bytes));
}

static void set_lists(struct queue_member *member, bool due, bool in_flight)
{
	struct write_queue *queue = member->queue;

	if (!due && member == TAILQ_FIRST(&queue->due))
		queue->turn_bytes = 0;
	if (due && !member->due)
		TAILQ_INSERT_TAIL(&queue->due, member, due_list);
	else if (!due && member->due)
		TAILQ_REMOVE(&queue->due, member, due_list);
	if (in_flight && !member->in_flight)
		TAILQ_INSERT_TAIL(&queue->in_flight, member, in_flight_list);
	else if (!in_flight && member->in_flight)
		TAILQ_REMOVE(&queue->in_flight, member, in_flight_list);
	member->due = due;
	member->in_flight = in_flight;
	if (TAILQ_EMPTY(&queue->due))
		queue->pace.saturated = false;
}

static void open_action(struct write_queues *queues, struct queue_member *member)
{
	struct decide_context *decide = queues->setup.decide;
	const struct write_plan *plan = &member->plan;
	const struct write_stream *stream = plan->stream;
	const struct change change = {
		.time_ns = host_elapsed_ns(decide->host),
		.setting = "write_behind",
		.bdi = stream->bdi,
		.target = stream->path,
		.from = "off",
		.to = plan->limits.scope == WRITE_BEHIND_AT_END ? "append" : "sequential",
		.comm = stream->comm,
		.container = stream->cgroup->label,
	};

	if (member->logged)
		return;
	member->logged = true;
	member->action_bytes = 0;
	if (stream->flags & WRITE_CLOSED)
		member->action = action_log_begin(
			&decide->action_log, &change, "%s (%u) wrote %s in order, and closed it",
			stream->comm, stream->pid, text_bytes(stream->longest_run_bytes));
	else
		member->action =
			action_log_begin(&decide->action_log, &change,
					 "%s (%u) writes in order, with over %s dirty behind it",
					 stream->comm, stream->pid, text_bytes(lag_bytes(member)));
	if (++queues->actions > ACTIONS_MAX)
		action_log_supersede(&decide->action_log, member->action);
}

static void close_action(struct write_queues *queues, struct queue_member *member, const char *why)
{
	struct action_log *action_log = &queues->setup.decide->action_log;

	if (!member->logged)
		return;
	member->logged = false;
	queues->actions--;
	/* Do not log the outcome for a small file, since unpacking an archive creates thousands. */
	if (member->action_bytes > member->plan.limits.window_bytes)
		action_log_outcome(action_log, member->action, OUTCOME_ENDED,
				   "%s; %s written behind", why, text_bytes(member->action_bytes));
	else
		action_log_supersede(action_log, member->action);
}

static void review(struct write_queues *queues, struct queue_member *member, bool in_flight)
{
	const struct write_queue *queue = member->queue;
	bool off = member->plan.limits.scope == WRITE_BEHIND_NOTHING;
	bool refused = queues->setup.decide->host->now_ns < member->refused_until_ns;

	set_lists(member, !refused && write_plan_is_due(&member->plan, lag_bytes(member)),
		  in_flight && !off);
	if (member->due || (queue->busy && queue->busy_stream_id == member->node.key))
		return;
	if (off)
		close_action(queues, member,
			     decide_policy_cause(queues->setup.decide, "the policy has changed"));
	else if (member->plan.stream->flags & WRITE_CLOSED)
		close_action(queues, member, "it was closed");
}

static void log_dry_run(struct write_queues *queues, struct queue_member *member)
{
	struct write_plan *plan = &member->plan;
	uint64_t lag = lag_bytes(member);

	if (!write_plan_is_due(plan, lag))
		return;
	open_action(queues, member);
	plan->tail_start_bytes = plan->tail_end_bytes;
	plan->cursor.behind_bytes =
		MAX(plan->cursor.behind_bytes, minus(plan->cursor.end_bytes, lag));
}

struct write_queue *write_queues_changed(struct write_queues *queues, struct write_stream *stream,
					 const struct write_observation *observation)
{
	struct queue_member *member =
		table_find(&queues->members, stream->node.key) ?: join(queues, stream);
	struct decide_context *decide = queues->setup.decide;
	uint64_t bulk_bytes;
	bool had_work;

	if (!member)
		return NULL;
	had_work = write_queue_has_work(member->queue);
	write_plan_refresh_policy(&member->plan, decide);
	bulk_bytes = write_plan_update(&member->plan, observation);
	if (bulk_bytes && member->plan.throttle)
		write_throttle_note(&queues->setup, &member->queue->throttle, stream->path,
				    bulk_bytes, member->plan.limits.window_bytes);
	if (observation && !decide->journal)
		log_dry_run(queues, member);
	review(queues, member,
	       observation ? stream->in_flight_bytes &&
				     (member->in_flight || member->plan.cursor.following) :
			     member->in_flight);
	return decide->journal && !had_work && write_queue_has_work(member->queue) ? member->queue :
										     NULL;
}

void write_queues_forget(struct write_queues *queues, const struct write_stream *stream)
{
	struct queue_member *member = table_find(&queues->members, stream->node.key);

	if (!member)
		return;
	close_action(queues, member, "it is no longer followed");
	set_lists(member, false, false);
	member->queue->members--;
	table_delete(&queues->members, member);
}

void write_queues_tick(struct write_queues *queues)
{
	const struct queue_member *member;
	struct write_queue *queue;

	table_for_each(&queues->queues, queue) {
		bool waiting = false;

		TAILQ_FOREACH(member, &queue->in_flight, in_flight_list)
			waiting |= member->plan.throttle &&
				   !(member->plan.stream->flags & WRITE_CLOSED);
		write_throttle_tick(&queues->setup, &queue->throttle, waiting);
		if (!queue->members && !queue->busy && !queue->throttle.limit_bytes &&
		    !queue->throttle.lift_failed)
			table_delete(&queues->queues, queue);
	}
}

void write_queues_reload(struct write_queues *queues)
{
	struct queue_member *member;
	struct write_queue *queue;

	/*
	 * Lift every throttle. If the new policy still asks for one, it is set again once the
	 * stream has written a few more MiB.
	 */
	table_for_each(&queues->queues, queue) {
		write_throttle_lift(
			&queues->setup, &queue->throttle,
			decide_policy_cause(queues->setup.decide, "the policy has changed"));
		queue->throttle.refused_until_ns = 0;
	}
	table_for_each(&queues->members, member) {
		write_plan_refresh_policy(&member->plan, queues->setup.decide);
		review(queues, member, member->in_flight);
	}
}

bool write_queues_are_active(const struct write_queues *queues)
{
	const struct write_queue *queue;

	table_for_each(&queues->queues, queue)
		if (queue->throttle.limit_bytes || write_queue_has_work(queue))
			return true;
	return false;
}

uint64_t write_queues_search_from(const struct write_queues *queues, uint64_t stream_id)
{
	const struct queue_member *member = table_find(&queues->members, stream_id);

	if (!member || !(member->due || member->plan.cursor.following))
		return WRITE_NO_PAGE;
	return host_pages(queues->setup.decide->host, write_plan_position(&member->plan));
}

size_t write_queue_watched(const struct write_queue *queue, uint64_t stream_ids[QUEUE_WATCHED_MAX])
{
	const struct queue_member *first = TAILQ_FIRST(&queue->due), *member;
	size_t count = 0;

	if (first)
		stream_ids[count++] = first->node.key;
	TAILQ_FOREACH(member, &queue->in_flight, in_flight_list)
		if (member != first && count < QUEUE_WATCHED_MAX)
			stream_ids[count++] = member->node.key;
	return count;
}

const struct write_stream *write_queue_next(struct write_queues *queues, struct write_queue *queue,
					    uint64_t since_ns)
{
	struct queue_member *member = TAILQ_FIRST(&queue->due), *other;
	const struct host *host = queues->setup.decide->host;
	uint64_t in_flight_bytes = 0, allowed_bytes;
	const struct write_behind_limits *limits;

	if (queue->busy || !member || member->plan.stream->queried_ns < since_ns)
		return NULL;
	TAILQ_FOREACH(other, &queue->in_flight, in_flight_list)
		in_flight_bytes += other->plan.stream->in_flight_bytes;
	write_pace_update(&queue->pace, host->now_ns, in_flight_bytes);
	queue->pace.saturated = true;
	limits = &member->plan.limits;
	allowed_bytes = host_bytes(host, host_pages(host, write_pace_low_bytes(&queue->pace)));
	allowed_bytes = MIN(allowed_bytes + limits->batch_bytes, limits->window_bytes);
	queue->busy_range = write_plan_take(&member->plan, lag_bytes(member),
					    minus(allowed_bytes, in_flight_bytes));
	if (!queue->busy_range.bytes)
		return NULL;
	queue->busy = true;
	queue->busy_stream_id = member->node.key;
	queue->pace.expected_bytes += queue->busy_range.bytes;
	open_action(queues, member);
	/*
	 * A stream's turn lasts for a whole window, so that a hard disk does not keep seeking
	 * between files.
	 */
	queue->turn_bytes += queue->busy_range.bytes;
	if (queue->turn_bytes >= limits->window_bytes)
		set_lists(member, false, true);
	review(queues, member, true);
	return member->plan.stream;
}

static void take_failure(struct write_queues *queues, struct queue_member *member, int err)
{
	struct decide_context *decide = queues->setup.decide;
	const char *cause = strerror(-err);

	write_plan_put_back(&member->plan, member->queue->busy_range);
	if (++member->failures < FAILURES_MAX && err != -ETIMEDOUT)
		return;
	if (err == -ENOENT)
		cause = "no mount here leads to the file";
	else if (err == -EWOULDBLOCK)
		cause = "somebody holds a lease on the file";
	else if (err == -ETIMEDOUT)
		cause = "its file system does not answer";
	action_log_outcome(&decide->action_log, member->action, OUTCOME_FAILED,
			   "%s; it is left to the kernel", cause);
	close_action(queues, member, cause);
	member->failures = 0;
	member->refused_until_ns = decide->host->now_ns + RETRY_NS;
}

static void count_answer(struct flush_totals *totals, const struct write_queue *queue, int err)
{
	totals->requests++;
	if (err)
		totals->failures++;
	else
		totals->bytes += queue->busy_range.bytes;
}

void write_queue_answer(struct write_queues *queues, struct write_queue *queue, int err)
{
	struct queue_member *member = table_find(&queues->members, queue->busy_stream_id);
	struct host_device *device = host_device(queues->setup.decide->host, queue->bdi);
	struct write_stream *stream;

	queue->busy = false;
	if (device)
		count_answer(&device->flushes, queue, err);
	if (err)
		queue->pace.saturated = false;
	if (!member)
		return;
	stream = member->plan.stream;
	count_answer(&stream->cgroup->flushes, queue, err);
	if (err) {
		take_failure(queues, member, err);
	} else {
		member->failures = 0;
		member->action_bytes += queue->busy_range.bytes;
		stream->flushed_bytes += queue->busy_range.bytes;
		/* The last query may predate this range, so assume that it is in flight. */
		stream->in_flight_bytes = MAX(stream->in_flight_bytes, queue->busy_range.bytes);
	}
	review(queues, member, member->in_flight || !err);
}
