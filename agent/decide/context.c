/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/context.h"

#include <string.h>

#include "decide/policy_off.h"

#define REPLAYED_NS NS_PER_S
#define REPLAYED_MAX 256

struct replayed_process {
	struct table_node node; /* the key is the pid */
	uint64_t until_ns;
};

void decide_note_replayed(struct decide_context *decide, uint32_t pid)
{
	struct replayed_process *process = table_find(&decide->replayed, pid);

	if (!process && table_count(&decide->replayed) >= REPLAYED_MAX)
		table_delete(&decide->replayed, table_first(&decide->replayed));
	process = process ?: table_add(&decide->replayed, pid, sizeof(*process));
	if (process)
		process->until_ns = decide->host->now_ns + REPLAYED_NS;
}

void decide_end_replayed(struct decide_context *decide, uint32_t pid)
{
	struct replayed_process *process = table_find(&decide->replayed, pid);

	if (process)
		table_delete(&decide->replayed, process);
}

bool decide_is_replayed(const struct decide_context *decide, uint32_t pid)
{
	const struct replayed_process *process = table_find(&decide->replayed, pid);

	return process && decide->host->now_ns < process->until_ns;
}

void decide_release(struct decide_context *decide)
{
	action_log_release(&decide->action_log);
	table_clear(&decide->budgets);
	table_clear(&decide->served);
	table_clear(&decide->replayed);
	savings_release(&decide->savings);
	memory_guard_release(&decide->memory);
}

void decide_follow_pods(struct decide_context *decide)
{
	if (decide->container_namings == decide->host->container_namings)
		return;
	decide->container_namings = decide->host->container_namings;
	decide->policy_generation += policy_has_pods(decide->policy);
}

struct policy_subject decide_subject(const struct host_cgroup *cgroup, const char *bdi)
{
	const struct container_names *names = host_cgroup_names(cgroup);
	struct policy_subject subject = { .cgroup = host_cgroup_path(cgroup), .bdi = bdi };

	policy_subject_set_pod(&subject, names);
	subject.pod_unknown |= !subject.pod && cgroup->pod_pending;
	return subject;
}

const struct policy_values *decide_policy(struct decide_context *decide,
					  const struct read_file *file)
{
	uint64_t key = table_key_pair(file->device->node.key, file->cgroup->node.key);
	struct cached_policy *cached;

	/* A file's ID can return with another path, after the tracker has forgotten the file. */
	if (policy_files_version(decide->policy))
		key = table_key_pair(key, table_key_pair(file->node.key, file->first_ns));
	cached = &decide->cached_policies[key % CACHED_POLICIES];
	if (cached->generation != decide->policy_generation || cached->key != key) {
		struct policy_subject subject =
			decide_subject(file->cgroup, file->device->facts.bdi);

		subject.file = file->path;
		cached->generation = decide->policy_generation;
		cached->key = key;
		policy_lookup(decide->policy, &subject, &cached->values);
	}
	return &cached->values;
}

int decide_snapshot(const struct decide_context *decide, struct snapshot *snapshot)
{
	snapshot->daemon = true;
	snapshot->paused = decide->paused;
	snapshot->saved_ns = decide->savings.saved_ns;
	snapshot->dry_run = decide->action_log.dry_run;
	policy_off_mark(decide_loaded_policy(decide), snapshot);
	return action_log_snapshot(&decide->action_log, snapshot);
}

bool decide_lost_events_since(const struct decide_context *decide, uint64_t since_ns)
{
	return decide->host->last_loss_ns && decide->host->last_loss_ns >= since_ns;
}

const char *decide_strerror(int err)
{
	if (err == DECIDE_JOURNAL_FULL)
		return "the undo journal holds as many changes as it can";
	return strerror(-err);
}
