/* SPDX-License-Identifier: GPL-2.0-only */
/* The finding about a program that waits for its code while it starts. */
#include <inttypes.h>
#include <string.h>

#include "diagnose/finding_rules.h"

/* A start that waits for less than this share of its time is slow for another reason. */
#define START_PERCENT 20

uint64_t findings_start_wait_ns(const struct snapshot *snapshot, uint32_t pid, const char *comm,
				const char *cgroup)
{
	uint64_t wait_ns = 0;

	for (size_t i = 0; i < snapshot->starts_count; i++)
		if (pid ? snapshot->starts[i].pid == pid :
			  !strcmp(snapshot->starts[i].comm, comm) &&
				    !strcmp(snapshot->starts[i].cgroup, cgroup))
			wait_ns += snapshot->starts[i].wait_ns;
	return wait_ns;
}

static void describe_start(const struct snapshot *snapshot, const struct snapshot_start *worst,
			   size_t starts, struct finding_draft *draft)
{
	finding_say_program(draft->summary, worst->comm, worst->pid);
	finding_say(draft->summary, " starts slowly, because it loads its code from %s",
		    finding_device_name(snapshot, worst->bdi));
	finding_say(draft->evidence, "In its first ");
	finding_say_time(draft->evidence, worst->duration_ns);
	finding_say(draft->evidence, " it waited ");
	finding_say_time(draft->evidence, worst->wait_ns);
	finding_say(draft->evidence, " for reads, while it loaded %" PRIu64 " file%s of code.",
		    worst->files, worst->files == 1 ? "" : "s");
	if (starts > 1)
		finding_say(draft->evidence, " The program had %zu such starts.", starts);
	finding_say_agent(draft->advice, snapshot,
			  &(struct agent_help){ "remembers what a start reads, and reads it in "
						"parallel from the next start on",
						HELP_HISTORY, worst->bdi, worst->comm,
						worst->cgroup, NULL });
	finding_say(draft->advice,
		    " Only a start with a cold cache is this slow, as after a reboot or in a new "
		    "image.");
}

static bool is_same_program(const struct snapshot_start *a, const struct snapshot_start *b)
{
	return !strcmp(a->comm, b->comm) && !strcmp(a->cgroup, b->cgroup);
}

/* Adds the finding for the program of @start, if that is its slowest start. */
static int check_start(struct snapshot *snapshot, const struct snapshot_start *start)
{
	struct finding_draft draft = { FINDING_SLOW_START, .bdi = start->bdi, .pid = start->pid };
	size_t starts = 0;

	for (size_t i = 0; i < snapshot->starts_count; i++) {
		const struct snapshot_start *other = &snapshot->starts[i];

		if (!is_same_program(other, start))
			continue;
		if (other->wait_ns > start->wait_ns ||
		    (other->wait_ns == start->wait_ns && other < start))
			return 0;
		draft.cost_ns += other->wait_ns;
		starts++;
	}
	if (draft.cost_ns < NOTABLE_WAIT_NS ||
	    finding_percent(start->wait_ns, start->duration_ns) < START_PERCENT)
		return 0;
	describe_start(snapshot, start, starts, &draft);
	return finding_commit(snapshot, &draft);
}

int findings_add_starts(struct snapshot *snapshot)
{
	int err = 0;

	for (size_t i = 0; i < snapshot->starts_count && !err; i++)
		err = check_start(snapshot, &snapshot->starts[i]);
	return err;
}
