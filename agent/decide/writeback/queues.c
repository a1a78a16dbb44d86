/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/writeback/queues.h"

#include <errno.h>
#include <string.h>

#include "util/text.h"

/* Write-behind's share of the ledger. Streams beyond it are logged, but not listed as in force. */
#define ACTIONS_MAX 256
/*
 * The kernel makes writers wait from three quarters of a device's limit on. Staying well below
 * that spares the device's other writers for as long as the device keeps up.
 */
#define THROTTLED_LAG_SHARE 4
/* A rename or a close can come between looking for a file and opening it, but hardly thrice. */
#define FAILURES_MAX 3
#define RETRY_NS (60 * NS_PER_S)

struct lane_member {
	struct table_node node;
	struct write_plan plan;
	struct write_lane *lane;
	TAILQ_ENTRY(lane_member) due_list;
	TAILQ_ENTRY(lane_member) flying_list;
	bool due;
	bool flying;
	bool logged;
	unsigned int failures; /* in a row */
	uint64_t refused_until_ns;
	uint64_t action;
	uint64_t action_bytes;
};

void write_lanes_init(struct write_lanes *lanes, struct steering *steering,
		      const struct throttle_hands *hands)
{
	*lanes = (struct write_lanes){ .setup = { steering, hands } };
}

void write_lanes_release(struct write_lanes *lanes)
{
	struct write_lane *lane;

	table_for_each(&lanes->lanes, lane)
		write_throttle_lift(&lanes->setup, &lane->throttle, "the agent is stopping");
	table_clear(&lanes->members);
	table_clear(&lanes->lanes);
}

static struct lane_member *join(struct write_lanes *lanes, struct write_stream *stream)
{
	uint64_t key = table_key_of(stream->bdi);
	struct write_lane *lane = table_find(&lanes->lanes, key);
	struct lane_member *member;

	if (!lane) {
		lane = table_add(&lanes->lanes, key, sizeof(*lane));
		if (!lane)
			return NULL;
		text_copy(lane->bdi, sizeof(lane->bdi), stream->bdi);
		lane->throttle.bdi = lane->bdi;
		TAILQ_INIT(&lane->due);
		TAILQ_INIT(&lane->flying);
	}
	member = table_add(&lanes->members, stream->node.key, sizeof(*member));
	if (member) {
		member->plan.stream = stream;
		member->lane = lane;
		lane->members++;
	}
	return member;
}

static uint64_t lag_bytes(const struct lane_member *member)
{
	const struct write_behind_limits *limits = &member->plan.limits;
	uint64_t limit_bytes = member->lane->throttle.limit_bytes;

	if (!limit_bytes)
		return limits->window_bytes;
	return MIN(limits->window_bytes,
		   MAX(limit_bytes / THROTTLED_LAG_SHARE, limits->batch_bytes));
}

static void set_lists(struct lane_member *member, bool due, bool flying)
{
	struct write_lane *lane = member->lane;

	if (!due && member == TAILQ_FIRST(&lane->due))
		lane->turn_bytes = 0;
	if (due && !member->due)
		TAILQ_INSERT_TAIL(&lane->due, member, due_list);
	else if (!due && member->due)
		TAILQ_REMOVE(&lane->due, member, due_list);
	if (flying && !member->flying)
		TAILQ_INSERT_TAIL(&lane->flying, member, flying_list);
	else if (!flying && member->flying)
		TAILQ_REMOVE(&lane->flying, member, flying_list);
	member->due = due;
	member->flying = flying;
	if (TAILQ_EMPTY(&lane->due))
		lane->pace.saturated = false;
}

static void open_action(struct write_lanes *lanes, struct lane_member *member)
{
	struct steering *steering = lanes->setup.steering;
	const struct write_plan *plan = &member->plan;
	const struct write_stream *stream = plan->stream;
	const struct change change = {
		.time_ns = host_elapsed_ns(steering->host),
		.setting = "write_behind",
		.bdi = stream->bdi,
		.target = stream->path,
		.from = "off",
		.to = plan->limits.scope == WRITE_BEHIND_AT_END ? "append" : "sequential",
	};

	if (member->logged)
		return;
	member->logged = true;
	member->action_bytes = 0;
	if (stream->flags & WRITE_CLOSED)
		member->action = ledger_open(
			&steering->ledger, &change, "%s (%u) wrote %s in order, and closed it",
			stream->comm, stream->pid, text_bytes(stream->longest_run_bytes));
	else
		member->action =
			ledger_open(&steering->ledger, &change,
				    "%s (%u) writes in order, with over %s dirty behind it",
				    stream->comm, stream->pid, text_bytes(lag_bytes(member)));
	if (++lanes->actions > ACTIONS_MAX)
		ledger_supersede(&steering->ledger, member->action);
}

static void close_action(struct write_lanes *lanes, struct lane_member *member, const char *why)
{
	struct ledger *ledger = &lanes->setup.steering->ledger;

	if (!member->logged)
		return;
	member->logged = false;
	lanes->actions--;
	/* For each small file of an archive, one line is enough. */
	if (member->action_bytes > member->plan.limits.window_bytes)
		ledger_judge(ledger, member->action, OUTCOME_ENDED, "%s; %s written behind", why,
			     text_bytes(member->action_bytes));
	else
		ledger_supersede(ledger, member->action);
}

static void review(struct write_lanes *lanes, struct lane_member *member, bool flying)
{
	const struct write_lane *lane = member->lane;
	bool off = member->plan.limits.scope == WRITE_BEHIND_NOTHING;
	bool refused = lanes->setup.steering->host->now_ns < member->refused_until_ns;

	set_lists(member, !refused && write_plan_is_due(&member->plan, lag_bytes(member)),
		  flying && !off);
	if (member->due || (lane->busy && lane->busy_stream_id == member->node.key))
		return;
	if (off)
		close_action(lanes, member, "the policy has changed");
	else if (member->plan.stream->flags & WRITE_CLOSED)
		close_action(lanes, member, "it was closed");
}

static void pretend(struct write_lanes *lanes, struct lane_member *member)
{
	struct write_plan *plan = &member->plan;
	uint64_t lag = lag_bytes(member);

	if (!write_plan_is_due(plan, lag))
		return;
	open_action(lanes, member);
	plan->tail_start_bytes = plan->tail_end_bytes;
	plan->cursor.behind_bytes =
		MAX(plan->cursor.behind_bytes, minus(plan->cursor.end_bytes, lag));
}

struct write_lane *write_lanes_changed(struct write_lanes *lanes, struct write_stream *stream,
				       const struct write_sighting *sighting)
{
	struct lane_member *member =
		table_find(&lanes->members, stream->node.key) ?: join(lanes, stream);
	struct steering *steering = lanes->setup.steering;
	uint64_t bulk_bytes;
	bool had_work;

	if (!member)
		return NULL;
	had_work = write_lane_has_work(member->lane);
	write_plan_consult(&member->plan, steering);
	bulk_bytes = write_plan_update(&member->plan, sighting);
	if (bulk_bytes && member->plan.throttle)
		write_throttle_note(&lanes->setup, &member->lane->throttle, stream->path,
				    bulk_bytes, member->plan.limits.window_bytes);
	if (sighting && !steering->journal)
		pretend(lanes, member);
	review(lanes, member,
	       sighting ? stream->in_flight_bytes &&
				  (member->flying || member->plan.cursor.following) :
			  member->flying);
	return steering->journal && !had_work && write_lane_has_work(member->lane) ? member->lane :
										     NULL;
}

void write_lanes_forget(struct write_lanes *lanes, const struct write_stream *stream)
{
	struct lane_member *member = table_find(&lanes->members, stream->node.key);

	if (!member)
		return;
	close_action(lanes, member, "it is no longer followed");
	set_lists(member, false, false);
	member->lane->members--;
	table_delete(&lanes->members, member);
}

void write_lanes_tick(struct write_lanes *lanes)
{
	const struct lane_member *member;
	struct write_lane *lane;

	table_for_each(&lanes->lanes, lane) {
		bool waiting = false;

		TAILQ_FOREACH(member, &lane->flying, flying_list)
			waiting |= member->plan.throttle &&
				   !(member->plan.stream->flags & WRITE_CLOSED);
		write_throttle_tick(&lanes->setup, &lane->throttle, waiting);
		if (!lane->members && !lane->busy && !lane->throttle.limit_bytes &&
		    !lane->throttle.lift_failed)
			table_delete(&lanes->lanes, lane);
	}
}

void write_lanes_reload(struct write_lanes *lanes)
{
	struct lane_member *member;
	struct write_lane *lane;

	/* A stream that still asks for the throttle gets it back with its next few MiB. */
	table_for_each(&lanes->lanes, lane) {
		write_throttle_lift(&lanes->setup, &lane->throttle, "the policy has changed");
		lane->throttle.refused_until_ns = 0;
	}
	table_for_each(&lanes->members, member) {
		write_plan_consult(&member->plan, lanes->setup.steering);
		review(lanes, member, member->flying);
	}
}

bool write_lanes_are_active(const struct write_lanes *lanes)
{
	const struct write_lane *lane;

	table_for_each(&lanes->lanes, lane)
		if (lane->throttle.limit_bytes || write_lane_has_work(lane))
			return true;
	return false;
}

uint64_t write_lanes_search_from(const struct write_lanes *lanes, uint64_t stream_id)
{
	const struct lane_member *member = table_find(&lanes->members, stream_id);

	if (!member || !(member->due || member->plan.cursor.following))
		return WRITE_NO_PAGE;
	return host_pages(lanes->setup.steering->host, write_plan_position(&member->plan));
}

size_t write_lane_watched(const struct write_lane *lane, uint64_t stream_ids[LANE_WATCHED_MAX])
{
	const struct lane_member *first = TAILQ_FIRST(&lane->due), *member;
	size_t count = 0;

	if (first)
		stream_ids[count++] = first->node.key;
	TAILQ_FOREACH(member, &lane->flying, flying_list)
		if (member != first && count < LANE_WATCHED_MAX)
			stream_ids[count++] = member->node.key;
	return count;
}

const struct write_stream *write_lane_next(struct write_lanes *lanes, struct write_lane *lane,
					   uint64_t since_ns)
{
	struct lane_member *member = TAILQ_FIRST(&lane->due), *other;
	const struct host *host = lanes->setup.steering->host;
	uint64_t in_flight_bytes = 0, allowed_bytes;
	const struct write_behind_limits *limits;

	if (lane->busy || !member || member->plan.stream->visited_ns < since_ns)
		return NULL;
	TAILQ_FOREACH(other, &lane->flying, flying_list)
		in_flight_bytes += other->plan.stream->in_flight_bytes;
	write_pace_see(&lane->pace, host->now_ns, in_flight_bytes);
	lane->pace.saturated = true;
	limits = &member->plan.limits;
	allowed_bytes = host_bytes(host, host_pages(host, write_pace_low_bytes(&lane->pace)));
	allowed_bytes = MIN(allowed_bytes + limits->batch_bytes, limits->window_bytes);
	lane->busy_range = write_plan_take(&member->plan, lag_bytes(member),
					   minus(allowed_bytes, in_flight_bytes));
	if (!lane->busy_range.bytes)
		return NULL;
	lane->busy = true;
	lane->busy_stream_id = member->node.key;
	lane->pace.expected_bytes += lane->busy_range.bytes;
	open_action(lanes, member);
	/* A turn lasts for a window, so that a disk with a head is not sent to and fro. */
	lane->turn_bytes += lane->busy_range.bytes;
	if (lane->turn_bytes >= limits->window_bytes)
		set_lists(member, false, true);
	review(lanes, member, true);
	return member->plan.stream;
}

static void take_failure(struct write_lanes *lanes, struct lane_member *member, int err)
{
	struct steering *steering = lanes->setup.steering;
	const char *cause = strerror(-err);

	write_plan_put_back(&member->plan, member->lane->busy_range);
	if (++member->failures < FAILURES_MAX && err != -ETIMEDOUT)
		return;
	if (err == -ENOENT)
		cause = "no mount here leads to the file";
	else if (err == -EWOULDBLOCK)
		cause = "somebody holds a lease on the file";
	else if (err == -ETIMEDOUT)
		cause = "its file system does not answer";
	ledger_judge(&steering->ledger, member->action, OUTCOME_FAILED,
		     "%s; it is left to the kernel", cause);
	close_action(lanes, member, cause);
	member->failures = 0;
	member->refused_until_ns = steering->host->now_ns + RETRY_NS;
}

static void count_answer(struct flush_totals *totals, const struct write_lane *lane, int err)
{
	totals->requests++;
	if (err)
		totals->failures++;
	else
		totals->bytes += lane->busy_range.bytes;
}

void write_lane_answer(struct write_lanes *lanes, struct write_lane *lane, int err)
{
	struct lane_member *member = table_find(&lanes->members, lane->busy_stream_id);
	struct host_device *device = host_device(lanes->setup.steering->host, lane->bdi);
	struct write_stream *stream;

	lane->busy = false;
	if (device)
		count_answer(&device->flushes, lane, err);
	if (err)
		lane->pace.saturated = false;
	if (!member)
		return;
	stream = member->plan.stream;
	count_answer(&stream->cgroup->flushes, lane, err);
	if (err) {
		take_failure(lanes, member, err);
	} else {
		member->failures = 0;
		member->action_bytes += lane->busy_range.bytes;
		stream->flushed_bytes += lane->busy_range.bytes;
		/* A visit meanwhile may have come before the writes; the next one will tell. */
		stream->in_flight_bytes = MAX(stream->in_flight_bytes, lane->busy_range.bytes);
	}
	review(lanes, member, member->flying || !err);
}
