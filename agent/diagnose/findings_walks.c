/* SPDX-License-Identifier: GPL-2.0-only */
/* The finding about a program that waits for many small files, or for their metadata. */
#include <inttypes.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "track/load.h"
#include "util/text.h"

/* A walk that waits for less than this share of its time finds most files cached. */
#define WALK_PERCENT 10

/* Returns the walk's waiting time, less what its program's start and refaults explain. */
static uint64_t cost_of(const struct snapshot *snapshot, const struct snapshot_walk *walk)
{
	uint64_t explained_ns = findings_start_wait_ns(snapshot, walk->shared ? 0 : walk->pid,
						       walk->comm, walk->cgroup);

	for (size_t i = 0; i < snapshot->refaults_count; i++) {
		enum finding_kind kind;

		if (walk->shared ? !strcmp(snapshot->refaults[i].comm, walk->comm) &&
					   !strcmp(snapshot->refaults[i].cgroup, walk->cgroup) :
				   snapshot->refaults[i].pid == walk->pid)
			explained_ns +=
				findings_refault_cost_ns(snapshot, &snapshot->refaults[i], &kind);
	}
	return finding_is_current(snapshot, walk->idle_ns) ? minus(walk->wait_ns, explained_ns) : 0;
}

static void describe_walk(const struct snapshot *snapshot, const struct snapshot_walk *sum,
			  struct finding_draft *draft)
{
	const struct snapshot_device *device = findings_device(snapshot, sum->bdi);
	bool metadata = sum->files < sum->lookups / 8;

	finding_say_program(draft->summary, sum->comm, sum->pid);
	finding_say(draft->summary, metadata ? " waits for the metadata of many files under " :
					       " waits for many small files under ");
	finding_say_path(draft->summary, sum->directory);
	finding_say(draft->evidence, "It waited ");
	finding_say_time(draft->evidence, sum->wait_ns);
	if (!metadata)
		finding_say(draft->evidence, " for %" PRIu64 " files of %s on average", sum->files,
			    text_bytes(sum->bytes / MAX(sum->files, 1)));
	if (sum->lookups)
		finding_say(draft->evidence, "%s for %" PRIu64 " lookups and directory listings",
			    metadata ? "" : ", and", sum->lookups);
	finding_say(draft->evidence, ". Each costs a round trip to the device");
	if (device && device->mean_load.busy_percent &&
	    !load_limit_is_assumed(device, &device->mean_load))
		finding_say(draft->evidence, ", which was %" PRIu32 "%% busy",
			    device->mean_load.busy_percent);
	finding_say(draft->evidence, ".");
	finding_say_agent(
		draft->advice, snapshot,
		&(struct agent_help){
			metadata ? "reads the next directories and inodes of a walk in parallel" :
				   "reads the next files of a walk in parallel",
			HELP_TREES, sum->bdi, sum->comm, sum->cgroup, NULL });
	finding_say(
		draft->advice,
		" More threads or jobs in the program have a similar effect. read_ahead_kb has none, since it %s.",
		metadata ? "covers only the data of files" : "ends with each file");
}

static bool is_same_job(const struct snapshot_walk *a, const struct snapshot_walk *b)
{
	return !strcmp(a->comm, b->comm) && !strcmp(a->bdi, b->bdi) &&
	       !strcmp(a->cgroup, b->cgroup) && !strcmp(a->directory, b->directory);
}

/*
 * Adds one finding for @walk and the later walks of the same job. The list is sorted by waiting
 * time, so nothing is added if an earlier walk has covered them.
 */
static int check_walk(struct snapshot *snapshot, const struct snapshot_walk *walk)
{
	struct finding_draft draft = { FINDING_MANY_SMALL_FILES, .bdi = walk->bdi,
				       .pid = walk->pid };
	struct snapshot_walk sum = *walk;

	sum.files = sum.lookups = sum.bytes = sum.wait_ns = 0;
	for (size_t i = 0; i < snapshot->walks_count; i++) {
		const struct snapshot_walk *other = &snapshot->walks[i];
		uint64_t cost_ns = is_same_job(other, walk) ? cost_of(snapshot, other) : 0;

		if (!cost_ns)
			continue;
		if (other < walk)
			return 0;
		draft.cost_ns += cost_ns;
		sum.files += other->files;
		sum.lookups += other->lookups;
		sum.bytes += other->bytes;
		sum.wait_ns += other->wait_ns;
	}
	if (draft.cost_ns < NOTABLE_WAIT_NS ||
	    finding_percent(draft.cost_ns, walk->active_ns) < WALK_PERCENT)
		return 0;
	describe_walk(snapshot, &sum, &draft);
	return finding_commit(snapshot, &draft);
}

int findings_add_walks(struct snapshot *snapshot)
{
	int err = 0;

	for (size_t i = 0; i < snapshot->walks_count && !err; i++)
		if (cost_of(snapshot, &snapshot->walks[i]))
			err = check_walk(snapshot, &snapshot->walks[i]);
	return err;
}
