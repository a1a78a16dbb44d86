/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Starts a replay when a program misses in a file of its list, and keeps the replay within its
 * memory and disk budgets.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "decide/budget.h"
#include "decide/history/list_filter.h"
#include "decide/history/run.h"
#include "model/cold_reads.h"
#include "util/text.h"

#define REPLAYS_MAX 8
/* A replay is stopped after this long, since by then the service has read what it needs itself. */
#define REPLAY_MAX_NS (1800 * NS_PER_S)
/* A worker's events can still be in the queue for this long after its replay has stopped. */
#define LATE_EVENTS_NS NS_PER_S
/*
 * A replay has had an effect if it read more than this from a disk, or more than a quarter of the
 * bytes that it planned.
 */
#define EFFECTIVE_BYTES MIB
/*
 * After a replay that had no effect, its list cools down for this long. During that time the list
 * is replayed only for a run that is clearly cold: one that has missed in COLD_FILES listed files,
 * or has waited for WORTHWHILE_WAIT_NS.
 */
#define COOLDOWN_NS (30 * NS_PER_S)
#define COLD_FILES 8
/* Requests are sized so that this many fit in the bytes allowed in flight, and can overlap. */
#define REQUESTS_IN_FLIGHT 4
#define REQUEST_MIN_BYTES (32 * KIB)
#define REQUEST_MAX_BYTES (2 * MIB)

/*
 * Returns the device with this ID and fills @policy, or returns NULL if a replay is not allowed to
 * read from the device.
 */
static struct host_device *usable_device(const struct history *history, uint64_t id,
					 struct policy_subject program,
					 struct policy_values *policy)
{
	struct host_device *device = devices_find(history, id);

	if (!device)
		return NULL;
	program.bdi = device->facts.bdi;
	program.any_file = true;
	policy_lookup(history->decide->policy, &program, policy);
	return policy->prefetch_history ? device : NULL;
}

static bool has_device(const struct replay_order *order, uint64_t id)
{
	for (uint32_t i = 0; i < order->devices_count; i++)
		if (order->devices[i] == id)
			return true;
	return false;
}

/* One worker reads from all of a list's devices, so it gets the tightest of their limits. */
static void add_device(struct history *history, const struct host_device *device,
		       uint64_t budget_ns, struct replay_order *order)
{
	uint64_t in_flight_bytes = budget_bulk_bytes(history->decide, device, budget_ns);
	uint64_t request_bytes = budget_request_bytes(history->decide, device, 0);
	struct plan_limits *limits = &order->limits;

	order->grant.in_flight_bytes = MIN(order->grant.in_flight_bytes, in_flight_bytes);
	order->request_bytes = MAX(order->request_bytes, request_bytes);
	limits->gap_bytes = MIN(limits->gap_bytes, request_bytes / 2);
	limits->range_bytes = MIN(MIN(limits->range_bytes, host_advice_bytes(device)),
				  MAX(in_flight_bytes / REQUESTS_IN_FLIGHT, REQUEST_MIN_BYTES));
}

static void select_files(const struct history *history, const struct history_entry *entry,
			 const struct replay_program *program, struct history_entry *allowed)
{
	struct list_filter filter = { .history = history,
				      .policy = history->decide->policy,
				      .program = program->subject,
				      .root = program->root };
	struct program_list *list = &allowed->list;

	*allowed = *entry;
	list->count = 0;
	list->files = calloc(entry->list.count + 1, sizeof(*list->files));
	for (size_t i = 0; list->files && i < entry->list.count; i++)
		if (list_filter_judge(&filter, &entry->list.files[i]) == LIST_ALLOWED)
			list->files[list->count++] = entry->list.files[i];
	list_filter_release(&filter);
}

bool history_make_order(struct history *history, const struct history_entry *entry,
			const struct replay_program *program, struct history_entry *allowed,
			struct replay_order *order)
{
	const struct program_list *list = &allowed->list;

	select_files(history, entry, program, allowed);
	*order =
		(struct replay_order){ .pid = program->pid,
				       .checks_root = policy_files_version(history->decide->policy),
				       .root_key = table_key_of(program->root),
				       .limits = { .gap_bytes = REQUEST_MAX_BYTES,
						   .range_bytes = REQUEST_MAX_BYTES },
				       .grant.in_flight_bytes = UINT64_MAX };
	for (size_t i = 0; i < list->count && order->devices_count < REPLAY_DEVICES_MAX; i++) {
		uint64_t id = list->files[i].device;
		const struct host_device *device;
		struct policy_values policy;

		if (has_device(order, id) || (i && id == list->files[i - 1].device))
			continue;
		device = usable_device(history, id, program->subject, &policy);
		if (!device)
			continue;
		text_copy(order->bdis[order->devices_count], EVENT_BDI_BYTES, device->facts.bdi);
		order->devices[order->devices_count++] = id;
		add_device(history, device, policy.latency_budget_ns, order);
	}
	order->limits.room_bytes = memory_room_bytes(history->decide, program->pid);
	order->grant.total_bytes = order->limits.room_bytes;
	if (!order->devices_count)
		free(list->files);
	return order->devices_count;
}

/*
 * Marks the run's processes as served by the replay, so that the latency budget does not count
 * their own misses as those of a neighbour.
 */
static void note_served(struct history *history, const struct program_run *run,
			const struct host_device *device)
{
	const struct run_member *member;

	table_for_each(&history->members, member) {
		if (member->run_id != run->node.key)
			continue;
		budget_note_served(history->decide, device, (uint32_t)member->node.key);
		if (run->replay.handle)
			decide_note_replayed(history->decide, (uint32_t)member->node.key);
	}
}

/* Tells the savings estimate that the run's files are being read in, or would be in a dry run. */
static void note_savings(struct history *history, const struct program_run *run)
{
	const struct host_device *device = devices_find(history, run->replay.order.devices[0]);
	const struct run_member *member;
	struct device_costs costs;

	if (!device)
		return;
	costs = cold_costs(&host_learner(history->decide->host, device)->model);
	table_for_each(&history->members, member)
		if (member->run_id == run->node.key)
			savings_note_process(history->decide, (uint32_t)member->node.key, device,
					     cold_miss_ns(&costs, 0));
}

static bool is_being_replayed(const struct history *history, uint64_t list_id, uint64_t cgroup_id)
{
	const struct program_run *run;

	table_for_each(&history->runs, run)
		if (run->replay.handle && run->list_id == list_id && run->cgroup_id == cgroup_id)
			return true;
	return false;
}

/*
 * Whether @entry is the hot set of another instance of the program that is still running. @run then
 * either uses different data, or shares data that is cached already, so only the start is worth
 * replaying. After a restart, or in a container that replaces another, the earlier instance is
 * gone, and the whole list is replayed.
 */
static bool belongs_to_living_instance(const struct history *history, const struct program_run *run,
				       const struct history_entry *entry)
{
	const struct program_run *other;

	if (entry->kind != ENTRY_HOT_SET || catalog_is_exact(entry, &run->key))
		return false;
	table_for_each(&history->runs, other)
		if (other != run && other->list_id == entry->id && !other->ended &&
		    (other->owns_list || catalog_is_exact(entry, &other->key)) &&
		    (history->actor->is_alive(other->first_pid) ||
		     history->actor->is_alive(other->last_pid)))
			return true;
	return false;
}

static uint64_t log_replay(struct history *history, const struct program_run *run,
			   const struct history_entry *entry)
{
	struct decide_context *decide = history->decide;
	char amount[64];

	snprintf(amount, sizeof(amount), "%s in %zu files", text_bytes(entry_listed_bytes(entry)),
		 entry->list.count);
	return action_log_begin(&decide->action_log,
				&(struct change){ .time_ns = host_elapsed_ns(decide->host),
						  .setting = "replay",
						  .target = entry->name,
						  .from = "off",
						  .to = amount,
						  .comm = basename(entry->name),
						  .container = run->cgroup->label },
				"it has missed the cache in a file of its remembered %s",
				entry->kind == ENTRY_START ? "start" : "hot set");
}

static void start_replay(struct history *history, struct program_run *run,
			 const struct history_entry *allowed)
{
	const struct history_actor *actor = history->actor;
	const char *cause = "there is no memory to spare";
	struct run_replay *replay = &run->replay;

	replay->files_version = policy_files_version(history->decide->policy);
	replay->action = log_replay(history, run, allowed);
	if (history->decide->action_log.dry_run) {
		replay->would_start = true;
		note_savings(history, run);
		action_log_supersede(&history->decide->action_log, replay->action);
		return;
	}
	if (replay->order.limits.room_bytes)
		replay->handle = actor->start_replay(actor->context, run->node.key, allowed,
						     &replay->order, &replay->worker_pid, &cause);
	if (!replay->handle) {
		action_log_outcome(&history->decide->action_log, replay->action, OUTCOME_ENDED,
				   "%s", cause);
		return;
	}
	replay->started = true;
	replay->began_ns = history_now_ns(history);
	history->replays++;
	for (size_t i = 0; i < allowed->list.count; i++)
		savings_reset_overlap(&history->decide->savings, allowed->list.files[i].path);
	note_savings(history, run);
	decide_note_replayed(history->decide, replay->order.pid);
}

void replay_consider(struct history *history, struct program_run *run, uint64_t path_key,
		     uint32_t pid)
{
	struct catalog_item *item = catalog_find(&history->catalog, run->list_id);
	const struct run_file *file = table_find(&run->files, path_key);
	const struct replay_program program = { decide_subject(run->cgroup, NULL), run->root, pid };
	struct run_replay *replay = &run->replay;
	const struct host_device *device;
	struct history_entry allowed;

	if (replay->tried || run->owns_list || !item || !catalog_item_lists(item, path_key) ||
	    item->replayed_exec_id == run->exec_id || history->replays >= REPLAYS_MAX)
		return;
	replay->missed_files += path_key != replay->missed_key;
	replay->missed_key = path_key;
	if (history_now_ns(history) < item->cooldown_end_ns && replay->missed_files < COLD_FILES &&
	    run->wait_ns < WORTHWHILE_WAIT_NS)
		return;
	replay->tried = true;
	device = file ? devices_find(history, file->listed.device) : NULL;
	if (device)
		note_served(history, run, device);
	if (is_being_replayed(history, run->list_id, run->cgroup_id) ||
	    !history_make_order(history, item->entry, &program, &allowed, &replay->order))
		return;
	replay->order.limits.start_only = belongs_to_living_instance(history, run, item->entry);
	item->replayed_exec_id = run->exec_id;
	start_replay(history, run, &allowed);
	free(allowed.list.files);
}

void replay_reconsider(struct history *history, struct program_run *run, uint32_t pid)
{
	if (run->replay.missed_files && run->wait_ns >= WORTHWHILE_WAIT_NS && !run->muted &&
	    run->pass.kind != PASS_LAST)
		replay_consider(history, run, run->replay.missed_key, pid);
}

bool replay_had_effect(const struct program_run *run)
{
	const struct replay_progress *progress = &run->replay.progress;

	return progress->stale_files ||
	       progress->fetched_bytes > MIN(EFFECTIVE_BYTES, progress->planned_bytes / 4);
}

void replay_stop(struct history *history, struct program_run *run, const char *why)
{
	struct catalog_item *item = catalog_find(&history->catalog, run->list_id);
	struct run_replay *replay = &run->replay;
	const struct replay_progress *progress = &replay->progress;
	const struct run_member *member;

	if (!replay->handle)
		return;
	history->actor->stop_replay(replay->handle);
	replay->handle = NULL;
	replay->stopped_ns = history_now_ns(history);
	history->replays--;
	decide_end_replayed(history->decide, replay->order.pid);
	table_for_each(&history->members, member)
		if (member->run_id == run->node.key)
			decide_end_replayed(history->decide, (uint32_t)member->node.key);
	if (item && !history->decide->paused)
		item->cooldown_end_ns =
			replay_had_effect(run) ? 0 : replay->stopped_ns + COOLDOWN_NS;
	if (!why)
		why = progress->cut ? "there is no memory to spare for the rest" : "it is complete";
	action_log_outcome(&history->decide->action_log, replay->action, OUTCOME_ENDED,
			   "%s; %s cached in %.2f s, %u stale files skipped", why,
			   text_bytes(progress->cached_bytes),
			   (double)progress->elapsed_ns / NS_PER_S, progress->stale_files);
}

/*
 * Claims a share of each device's latency budget. Returns false if one of the devices is gone, or
 * if the policy no longer allows the replay to read from it.
 */
static bool claim_devices(struct history *history, struct program_run *run,
			  struct replay_grant *grant)
{
	const struct replay_order *order = &run->replay.order;

	for (uint32_t i = 0; i < order->devices_count; i++) {
		struct policy_values policy;
		const struct host_device *device = usable_device(
			history, order->devices[i], decide_subject(run->cgroup, NULL), &policy);

		if (!device)
			return false;
		note_served(history, run, device);
		budget_claim(history->decide, device, BUDGET_BULK, 1);
		grant->in_flight_bytes =
			MIN(grant->in_flight_bytes,
			    budget_bulk_bytes(history->decide, device, policy.latency_budget_ns));
	}
	return true;
}

/*
 * Returns a process of the run, a living one if possible, by which to look up the run's memory
 * limits.
 */
static uint32_t living_pid(const struct history *history, const struct program_run *run)
{
	if (history->actor->is_alive(run->replay.order.pid))
		return run->replay.order.pid;
	return history->actor->is_alive(run->first_pid) ? run->first_pid : run->last_pid;
}

void replay_tick(struct history *history, struct program_run *run)
{
	struct run_replay *replay = &run->replay;
	struct replay_grant grant = { .in_flight_bytes = UINT64_MAX };

	if (replay->handle || (replay->would_start && run->starting))
		note_savings(history, run);
	if (!replay->handle) {
		if (history_now_ns(history) - replay->stopped_ns > LATE_EVENTS_NS)
			replay->worker_pid = 0;
		return;
	}
	grant.total_bytes = replay->progress.ordered_bytes +
			    memory_room_bytes(history->decide, living_pid(history, run));
	if (!claim_devices(history, run, &grant))
		replay_stop(history, run, "its device is gone, or the policy no longer allows it");
	else if (history_now_ns(history) - replay->began_ns > REPLAY_MAX_NS)
		replay_stop(history, run, "it has taken too long");
	else
		history->actor->grant(replay->handle, &grant);
}

void history_follow_policy(struct history *history)
{
	struct program_run *run;

	table_for_each(&history->runs, run) {
		if (run->replay.files_version != policy_files_version(history->decide->policy))
			replay_stop(history, run,
				    decide_policy_cause(history->decide,
							"the policy has been reloaded"));
		if (run->replay.handle)
			replay_tick(history, run);
	}
}

void history_replay_progress(struct history *history, uint64_t run_id,
			     const struct replay_progress *progress, const uint64_t *stale,
			     size_t stale_count)
{
	struct program_run *run = table_find(&history->runs, run_id);
	struct run_replay *replay;

	if (!run)
		return;
	replay = &run->replay;
	memory_note_taken(history->decide, living_pid(history, run),
			  minus(progress->ordered_bytes, replay->progress.ordered_bytes));
	replay->progress = *progress;
	for (size_t i = 0; i < stale_count && table_count(&replay->stale) < LIST_FILES_MAX; i++)
		if (!table_find(&replay->stale, stale[i]))
			table_add(&replay->stale, stale[i], sizeof(struct table_node));
}

void history_replay_ended(struct history *history, uint64_t run_id, const char *cause)
{
	struct program_run *run = table_find(&history->runs, run_id);

	if (run)
		replay_stop(history, run, cause);
}
