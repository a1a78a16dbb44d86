/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/trees.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "decide/backoff.h"
#include "decide/budget.h"
#include "decide/trees/device_limits.h"
#include "decide/trees/evidence.h"
#include "decide/trees/walk_savings.h"
#include "model/cold_reads.h"
#include "util/log.h"
#include "util/text.h"

#define SETTING "prefetch_trees"
#define WALKS_MAX 128
/* A worker's threads count against the cgroup's pids.max, and use its processor time. */
#define CGROUP_WORKERS_MAX 2
#define WORKERS_MAX 8
#define DOUBTS_MAX 10
/*
 * A walker that has had no miss for this long is forgotten, along with its count of useless
 * workers.
 */
#define FORGET_NS (10 * NS_PER_S)
#define FIRST_BACKOFF_NS (2 * NS_PER_S)
/*
 * A worker reports many times a second from a thread that waits for no disk, so one that is silent
 * for this long is frozen, stopped or starved, and is ended. Its first report may take longer,
 * because joining cgroups is slow on a busy machine.
 */
#define SILENCE_NS NS_PER_S
#define FIRST_SILENCE_NS (3 * NS_PER_S)
/*
 * If the agent itself was held up, reports may still be queued. So these ticks must pass as well.
 */
#define SILENT_TICKS 3
/* A dry run logs one line for a walk, which is over after a pause of this length. */
#define DRY_WALK_PAUSE_NS NS_PER_S
/* A worker that prefetched fewer directories and inodes than this counts as useless. */
#define USEFUL_ITEMS 16
/* The processes of one cgroup that have the same access to one mount. */
struct walk {
	struct table_node node;
	struct host_cgroup *cgroup;
	char bdi[EVENT_BDI_BYTES];
	uint64_t missed_ns;
	struct walk_evidence evidence;
	uint32_t doubts; /* workers in a row that were of no use */
	struct backoff backoff;
	bool deferred;
	bool dry_logged;

	/* The remaining fields describe the walk's current worker. */
	void *handle;
	struct walker_identity walker;
	bool has_layer; /* @bdi is that of the first read of data that the worker was sent */
	uint64_t files_version; /* policy_files_version() when its filter was made */
	char comm[EVENT_COMM_BYTES];
	char directory[TREE_PATH_BYTES];
	uint64_t seek_ns; /* as the walker's waits show it, or 0 */
	uint64_t report_due_ns;
	uint32_t silent_ticks;
	bool logged;
	uint64_t action;
	uint64_t taken_bytes; /* of memory: the most that has been unused at one time */
	uint64_t dropped_misses;
	struct tree_report report;
	struct walk_savings savings;
};

/* Looks up what is allowed for at least some of the walk's files. */
static void look_up_policy(const struct trees *trees, const struct walk *walk,
			   struct policy_values *policy)
{
	struct policy_subject subject = decide_subject(walk->cgroup, walk->bdi);

	subject.any_file = true;
	policy_lookup(trees->decide->policy, &subject, policy);
}

static bool is_excluded(const struct trees *trees, const struct walk *walk,
			const struct tree_miss *miss)
{
	struct policy_subject subject;
	struct policy_values policy;

	if (!policy_files_version(trees->decide->policy))
		return false;
	subject = decide_subject(walk->cgroup, walk->bdi);
	subject.file = miss->path[0] ? miss->path : "/";
	subject.is_directory = miss->kind == MISS_LISTING;
	policy_lookup(trees->decide->policy, &subject, &policy);
	return !policy.prefetch_trees;
}

static void log_start(struct trees *trees, struct walk *walk, const char *order)
{
	const struct change change = { .time_ns = host_elapsed_ns(trees->decide->host),
				       .setting = SETTING,
				       .bdi = walk->bdi,
				       .target = walk->directory,
				       .from = "off",
				       .to = "on",
				       .comm = walk->comm,
				       .container = walk->cgroup->label };

	walk->logged = true;
	walk->action = action_log_begin(&trees->decide->action_log, &change,
					"%s waits for one file after another%s%s", walk->comm,
					order[0] ? ", " : "", order);
}

static bool was_useful(const struct tree_report *report)
{
	return report->directories + report->inodes >= USEFUL_ITEMS &&
	       4 * report->used_bytes >= report->fetched_bytes;
}

static void log_end(struct trees *trees, struct walk *walk, enum tree_end end, const char *cause)
{
	const struct tree_report *report = &walk->report;
	char dropped[64] = "";

	if (!walk->logged && end == TREE_FINISHED) {
		log_debug(SETTING " of %s: nothing was prefetched: %s", walk->directory, cause);
		return;
	}
	if (!walk->logged)
		log_start(trees, walk, "");
	if (walk->dropped_misses)
		snprintf(dropped, sizeof(dropped), "; %" PRIu64 " misses did not reach the worker",
			 walk->dropped_misses);
	action_log_outcome(&trees->decide->action_log, walk->action,
			   end == TREE_FAILED ? OUTCOME_FAILED : OUTCOME_ENDED,
			   "%s; prefetched %" PRIu64 " directories, %" PRIu64
			   " inodes and %s of %" PRIu64 " files, of which %s was read%s",
			   cause, report->directories, report->inodes,
			   text_bytes(report->fetched_bytes), report->files,
			   text_bytes(report->used_bytes), dropped);
}

static void end_service(struct trees *trees, struct walk *walk, enum tree_end end,
			const char *cause)
{
	log_end(trees, walk, end, cause);
	evidence_clear(&walk->evidence);
	walk->doubts = was_useful(&walk->report) ? 0 : MIN(walk->doubts + 1, DOUBTS_MAX);
	if (end == TREE_FINISHED)
		walk->backoff = (struct backoff){ 0 };
	else
		backoff_fail(&walk->backoff, trees->decide->host->now_ns, FIRST_BACKOFF_NS);
	if (!walk->handle)
		return;
	trees->actor->close(walk->handle);
	walk->handle = NULL;
	trees->served--;
}

/*
 * Returns the pid of the walker or of one of its recorded ancestors that is alive and has memory to
 * spare, and sets @room_bytes; or returns 0. Any of them will do, since they share their cgroups.
 */
static uint32_t find_room(struct trees *trees, const struct walk *walk, uint64_t *room_bytes)
{
	*room_bytes = 0;
	for (size_t i = LINEAGE_MAX; i--;) {
		uint32_t pid = walk->walker.lineage[i];

		if (pid && (*room_bytes = memory_room_bytes(trees->decide, pid)))
			return pid;
	}
	return 0;
}

static void send_limits(struct trees *trees, struct walk *walk, const struct host_device *device,
			uint64_t budget_ns)
{
	struct tree_limits limits =
		tree_device_limits(trees->decide, device, walk->seek_ns, budget_ns);
	uint64_t room_bytes;

	if (find_room(trees, walk, &room_bytes))
		limits.unused_bytes = walk->taken_bytes + room_bytes;
	trees->actor->limit(walk->handle, &limits);
}

static bool has_free_worker(const struct trees *trees, const struct walk *walk)
{
	const struct walk *other;
	size_t count = 0;

	table_for_each(&trees->walks, other)
		count += other->handle && other->cgroup == walk->cgroup;
	return count < CGROUP_WORKERS_MAX && trees->served < WORKERS_MAX;
}

static void start_worker(struct trees *trees, struct walk *walk, const struct host_device *device,
			 uint64_t budget_ns)
{
	const struct policy_subject subject = decide_subject(walk->cgroup, walk->bdi);
	struct path_filter *filter =
		path_filter_new(trees->decide->policy, &subject, KEY_PREFETCH_TREES);
	const char *cause = "there is no memory";

	walk->files_version = policy_files_version(trees->decide->policy);
	if (filter)
		walk->handle = trees->actor->open(trees->actor->context, walk->node.key,
						  &walk->walker, filter, &cause);
	free(filter);
	if (!walk->handle) {
		end_service(trees, walk, cause[0] ? TREE_FAILED : TREE_FINISHED, cause);
		return;
	}
	trees->served++;
	walk->report_due_ns = trees->decide->host->now_ns + FIRST_SILENCE_NS;
	walk->silent_ticks = 0;
	send_limits(trees, walk, device, budget_ns);
	for (size_t age = EVIDENCE_MISSES; age--;)
		if (evidence_miss(&walk->evidence, age))
			trees->actor->miss(walk->handle, evidence_miss(&walk->evidence, age));
}

/*
 * An overlay's layers may lie on several volumes of one disk. A worker keeps to the volume of the
 * first read of data that it is sent, so policy and limits must be that volume's. Returns whether
 * @miss is that read.
 */
static bool choose_layer(struct walk *walk, const struct tree_miss *miss)
{
	if (!miss || miss->kind != MISS_DATA || walk->has_layer)
		return false;
	text_copy(walk->bdi, sizeof(walk->bdi), miss->bdi);
	walk->has_layer = true;
	return true;
}

static void consider(struct trees *trees, struct walk *walk, const struct host_device *device,
		     const struct path_miss_event *event)
{
	struct policy_values policy;
	uint64_t room_bytes;

	if (walk->dry_logged || backoff_holds(&walk->backoff, trees->decide->host->now_ns) ||
	    !evidence_shows_walk(&walk->evidence, walk->doubts))
		return;
	if (!has_free_worker(trees, walk)) {
		trees->deferred += !walk->deferred;
		walk->deferred = true;
		return;
	}
	walk->has_layer = false;
	for (size_t age = EVIDENCE_MISSES; age--;)
		choose_layer(walk, evidence_miss(&walk->evidence, age));
	look_up_policy(trees, walk, &policy);
	walk->walker = event->walker;
	if (policy.prefetch_trees && find_room(trees, walk, &room_bytes)) {
		text_copy(walk->comm, sizeof(walk->comm), event->comm);
		evidence_directory(&walk->evidence, walk->directory);
		walk->seek_ns = evidence_seek_ns(&walk->evidence);
		walk->report = (struct tree_report){ 0 };
		walk->savings = (struct walk_savings){ .miss_ns = (double)evidence_usual_wait_ns(
							       &walk->evidence),
						       .seeks = walk->seek_ns };
		walk->action = walk->taken_bytes = walk->dropped_misses = 0;
		walk->logged = walk->deferred = false;
		walk->dry_logged = !trees->actor;
		budget_note_served(trees->decide, device, event->walker.lineage[0]);
		if (trees->actor)
			start_worker(trees, walk, device, policy.latency_budget_ns);
		else
			log_start(trees, walk, "");
	}
	evidence_clear(&walk->evidence);
}

static void forget(struct trees *trees, struct walk *walk)
{
	evidence_clear(&walk->evidence);
	host_drop_cgroup(walk->cgroup);
	table_delete(&trees->walks, walk);
}

static struct walk *get_walk(struct trees *trees, const struct path_miss_event *event)
{
	/* Under overlayfs on btrfs, lookups name the disk's bdi and reads of data that of btrfs. */
	uint64_t disk = host_disk_key(trees->decide->host, event->bdi);
	uint64_t key =
		table_key_pair(table_key_pair(event->walker.access_id, disk),
			       table_key_pair(event->walker.cgroup_id, event->walker.mount_id));
	struct walk *walk = table_find(&trees->walks, key), *idlest = NULL;

	if (walk)
		return walk;
	if (table_count(&trees->walks) >= WALKS_MAX) {
		table_for_each(&trees->walks, walk)
			if (!walk->handle && (!idlest || walk->missed_ns < idlest->missed_ns))
				idlest = walk;
		if (idlest)
			forget(trees, idlest);
	}
	walk = table_add(&trees->walks, key, sizeof(*walk));
	if (walk) {
		walk->cgroup = host_hold_cgroup(trees->decide->host, event->walker.cgroup_id);
		text_copy(walk->bdi, sizeof(walk->bdi), event->bdi);
	}
	return walk;
}

/* Returns false if the path is too long, or there is no memory. */
static bool join_path(const struct path_miss_event *event, char out[TREE_PATH_BYTES])
{
	char *path = host_join_path(event->names, event->head.size - sizeof(*event), false);
	bool lookup = event->kind == MISS_LOOKUP;
	int length = path ? snprintf(out, TREE_PATH_BYTES, "%s%s%.*s", path, lookup ? "/" : "",
				     lookup ? (int)sizeof(event->sought) : 0, event->sought) :
			    -1;

	free(path);
	return length >= 0 && length < TREE_PATH_BYTES;
}

/*
 * Fills @policy. If the policy forbids the walk, or the worker's path filter is out of date, ends
 * the worker. Returns whether the walk still has a worker.
 */
static bool follow_policy(struct trees *trees, struct walk *walk, struct policy_values *policy)
{
	look_up_policy(trees, walk, policy);
	if (!policy->prefetch_trees)
		end_service(trees, walk, TREE_FINISHED,
			    decide_policy_cause(trees->decide, "the policy no longer allows it"));
	else if (walk->files_version != policy_files_version(trees->decide->policy))
		end_service(trees, walk, TREE_FINISHED, "the policy has been reloaded");
	return walk->handle;
}

static void take_miss(struct trees *trees, const struct path_miss_event *event)
{
	const struct host *host = trees->decide->host;
	const struct host_device *device = host_device(host, event->bdi);
	struct tree_miss miss = { .time_ns = event->head.time_ns,
				  .wait_ns = event->wait_ns,
				  .kind = event->kind,
				  .start_byte = event->start_byte,
				  .end_byte = event->end_byte };
	struct policy_values policy;
	struct walk *walk;
	bool served;

	if (!device || !event->walker.lineage[0] || !join_path(event, miss.path))
		return;
	text_copy(miss.bdi, sizeof(miss.bdi), event->bdi);
	walk = get_walk(trees, event);
	if (walk && !walk->handle && miss.kind == MISS_DATA)
		text_copy(walk->bdi, sizeof(walk->bdi), event->bdi);
	/*
	 * A miss on an excluded path starts no worker. A worker that is already running still gets
	 * the miss, which it needs in order to follow the walker.
	 */
	if (!walk || (!walk->handle && is_excluded(trees, walk, &miss)))
		return;
	/* A replay is about to read the program's files, but it lists no directories. */
	if (!walk->handle && miss.kind != MISS_LISTING &&
	    decide_is_replayed(trees->decide, event->walker.lineage[0]))
		return;
	/*
	 * A thread's first miss carries no waiting time, and a short process may miss only once. So
	 * estimate the wait from the device model.
	 */
	if (!miss.wait_ns) {
		const struct device_costs costs = cold_costs(&host_learner(host, device)->model);

		miss.wait_ns = (uint64_t)cold_miss_ns(&costs, 0);
	}
	if (minus(miss.time_ns, walk->missed_ns) > DRY_WALK_PAUSE_NS)
		walk->dry_logged = false;
	walk->missed_ns = miss.time_ns;
	evidence_add(&walk->evidence, &miss);
	served = walk->handle;
	if (!served)
		consider(trees, walk, device, event);
	if (walk->handle || walk->dry_logged)
		savings_note_process(trees->decide, event->walker.lineage[0], device,
				     walk->savings.miss_ns);
	if (!served || (choose_layer(walk, &miss) && !follow_policy(trees, walk, &policy)))
		return;
	budget_note_served(trees->decide, device, event->walker.lineage[0]);
	walk->dropped_misses += trees->actor->miss(walk->handle, &miss) < 0;
	if (walk->evidence.count % (EVIDENCE_MISSES / 2) == 0 &&
	    evidence_shows_parallel_lookups(&walk->evidence)) {
		end_service(trees, walk, TREE_FINISHED,
			    "the walker looks up many files at once by itself");
		walk->doubts = DOUBTS_MAX / 2 + 1;
	}
}

static void review(struct trees *trees, struct walk *walk)
{
	const struct host_device *device = host_device(trees->decide->host, walk->bdi);
	struct policy_values policy;

	if (!follow_policy(trees, walk, &policy))
		return;
	if (!device || device->gone_at) {
		end_service(trees, walk, TREE_FINISHED, "the device has gone");
	} else if (++walk->silent_ticks >= SILENT_TICKS &&
		   trees->decide->host->now_ns > walk->report_due_ns) {
		end_service(trees, walk, TREE_DISMISSED,
			    "its worker does not answer, as when the walker's cgroup is frozen");
	} else {
		budget_claim(trees->decide, device, BUDGET_BULK, 1);
		budget_note_served(trees->decide, device, walk->walker.lineage[0]);
		savings_note_process(trees->decide, walk->walker.lineage[0], device,
				     walk->savings.miss_ns);
		send_limits(trees, walk, device, policy.latency_budget_ns);
	}
}

void trees_event(struct trees *trees, const struct event *event)
{
	const struct path_miss_event *miss = EVENT_AS(struct path_miss_event, event);
	uint64_t now_ns = trees->decide->host->now_ns;
	struct walk *walk;

	if (event->type == EVENT_PATH_MISS && miss)
		take_miss(trees, miss);
	if (event->type != EVENT_TICK)
		return;
	table_for_each(&trees->walks, walk) {
		if (walk->handle)
			review(trees, walk);
		else if (minus(now_ns, MAX(walk->missed_ns, walk->backoff.until_ns)) > FORGET_NS)
			forget(trees, walk);
	}
}

void trees_follow_policy(struct trees *trees)
{
	struct walk *walk;
	struct policy_values policy;

	table_for_each(&trees->walks, walk)
		if (walk->handle)
			follow_policy(trees, walk, &policy);
}

void trees_report(struct trees *trees, uint64_t key, const struct tree_report *report)
{
	struct walk *walk = table_find(&trees->walks, key);
	uint64_t room_bytes;
	uint32_t pid;

	if (!walk || !walk->handle)
		return;
	walk->report_due_ns = trees->decide->host->now_ns + SILENCE_NS;
	walk->silent_ticks = 0;
	/* A worker that was ended from outside has no figures to add. */
	if (report->inodes + report->directories)
		walk->report = *report;
	walk_savings_update(&walk->savings, trees->decide, walk->cgroup, walk->bdi, &walk->report);
	if (!walk->logged && report->inodes + report->directories)
		log_start(trees, walk, report->order);
	/*
	 * Only unread data is charged as memory taken: what the walker has read would be cached
	 * without prefetch too.
	 */
	if (report->unused_bytes > walk->taken_bytes) {
		pid = find_room(trees, walk, &room_bytes);
		if (pid)
			memory_note_taken(trees->decide, pid,
					  report->unused_bytes - walk->taken_bytes);
		walk->taken_bytes = report->unused_bytes;
	}
	if (report->end != TREE_RUNNING)
		end_service(trees, walk, report->end, report->cause);
}

void trees_release(struct trees *trees)
{
	struct walk *walk;

	table_for_each(&trees->walks, walk) {
		if (walk->handle)
			end_service(trees, walk, TREE_FINISHED, "the agent is stopping");
		forget(trees, walk);
	}
}
