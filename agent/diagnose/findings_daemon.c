/* SPDX-License-Identifier: GPL-2.0-only */
/* The part of a remedy that depends on whether a daemon is running, and on what it does. */
#include <string.h>

#include "diagnose/finding_rules.h"

/* The policy key that controls each kind of help, and a word in the setting of its actions. */
static const struct {
	const char *key;
	const char *setting;
} helps[] = {
	[HELP_WINDOW] = { "readahead", "window" },
	[HELP_PREFETCH] = { "prefetch", "prefetch" },
	[HELP_SCATTERED] = { "prefetch_scattered", "prefetch" },
	[HELP_TREES] = { "prefetch_trees", "prefetch_trees" },
	[HELP_HISTORY] = { "prefetch_history", "replay" },
};

const struct snapshot *finding_daemon(const struct snapshot *snapshot)
{
	return snapshot->daemon ? snapshot : snapshot->beside;
}

const struct snapshot_action *finding_action(const struct snapshot *snapshot, const char *setting,
					     const char *bdi, const char *target)
{
	const struct snapshot *daemon = finding_daemon(snapshot);

	for (size_t i = daemon && !daemon->dry_run ? daemon->actions_count : 0; i--;) {
		const struct snapshot_action *action = &daemon->actions[i];

		if (action->in_force && !strcmp(action->setting, setting) &&
		    !strcmp(action->bdi, bdi) && (!target || !strcmp(action->target, target)))
			return action;
	}
	return NULL;
}

/* Returns the action in force that gives this help, or else the latest that did, or NULL. */
static const struct snapshot_action *find_help(const struct snapshot *daemon,
					       const struct agent_help *help)
{
	const struct snapshot_action *latest = NULL;

	for (size_t i = daemon->actions_count; i--;) {
		const struct snapshot_action *action = &daemon->actions[i];

		if (!strstr(action->setting, helps[help->kind].setting))
			continue;
		/* An action may name a program by its executable, as python3.11 for python3. */
		if (help->path ? strcmp(action->target, help->path) != 0 :
				 strncmp(action->comm, help->comm, strlen(help->comm)) != 0)
			continue;
		if (action->in_force)
			return action;
		latest = latest ?: action;
	}
	return latest;
}

/* Returns the daemon's sentence on why it does or does not tune the file, or NULL. */
static const char *find_reason(const struct snapshot *daemon, const struct agent_help *help)
{
	for (size_t i = 0; help->path && i < daemon->files_count; i++) {
		const struct snapshot_file *file = &daemon->files[i];

		if (file->tuning && file->tuning[0] && !file->closed &&
		    !strcmp(file->path, help->path) && !strcmp(file->comm, help->comm))
			return file->tuning;
	}
	return NULL;
}

static bool is_program(const struct agent_help *help, const char *comm, const char *cgroup,
		       const char *bdi)
{
	return !strcmp(help->comm, comm) && !strcmp(help->cgroup, cgroup) &&
	       !strcmp(help->bdi, bdi);
}

/* Returns what the policy turns off for the file, walk or start; NULL if the daemon lists none. */
static const struct policy_off *find_policy(const struct snapshot *daemon,
					    const struct agent_help *help)
{
	for (size_t i = 0; help->path && i < daemon->files_count; i++) {
		const struct snapshot_file *file = &daemon->files[i];

		if (is_program(help, file->comm, file->cgroup, file->bdi) &&
		    !strcmp(file->path, help->path))
			return &file->policy_off;
	}
	for (size_t i = 0; !help->path && i < daemon->walks_count; i++) {
		const struct snapshot_walk *walk = &daemon->walks[i];

		if (is_program(help, walk->comm, walk->cgroup, walk->bdi))
			return &walk->policy_off;
	}
	for (size_t i = 0; !help->path && i < daemon->starts_count; i++) {
		const struct snapshot_start *start = &daemon->starts[i];

		if (is_program(help, start->comm, start->cgroup, start->bdi))
			return &start->policy_off;
	}
	return NULL;
}

static bool is_off(const struct policy_off *policy, enum help_kind kind)
{
	const bool off[] = { [HELP_WINDOW] = policy->readahead,
			     [HELP_PREFETCH] = policy->prefetch,
			     [HELP_SCATTERED] = policy->prefetch_scattered,
			     [HELP_TREES] = policy->prefetch_trees,
			     [HELP_HISTORY] = policy->prefetch_history };

	return off[kind];
}

static void say_action(char text[FINDING_TEXT_BYTES], const struct snapshot_action *action)
{
	finding_say(text, "The daemon %s %s of ", action->in_force ? "has set" : "had set",
		    action->setting);
	finding_say_path(text, action->target);
	finding_say(text, " to %s, as %s", action->to, action->reason);
	if (!action->in_force)
		finding_say(text, " (%s%s%s)", outcome_name(action->outcome),
			    action->result[0] ? ": " : "", action->result);
	finding_say(text, ".");
}

static void say_daemon(char text[FINDING_TEXT_BYTES], const struct snapshot *daemon,
		       const struct agent_help *help)
{
	const struct snapshot_action *action = find_help(daemon, help);
	const struct policy_off *policy = find_policy(daemon, help);
	const char *reason = find_reason(daemon, help);

	if (!daemon->daemon)
		finding_say(text, "A daemon is running, but it does not say what it is doing; try "
				  "'pagepilot status'.");
	else if (daemon->paused)
		finding_say(text, "The daemon is paused. After 'pagepilot resume' it %s.",
			    help->offer);
	else if (daemon->dry_run)
		finding_say(text, "The daemon is in a dry run. Without --dry-run it %s.",
			    help->offer);
	else if (!findings_device(daemon, help->bdi))
		finding_say(text,
			    "The daemon does not watch these reads: its --device, --cgroup or "
			    "--pid leaves them out.");
	else if (policy && is_off(policy, help->kind))
		finding_say(text, "The daemon's policy turns %s off here; otherwise it %s.",
			    helps[help->kind].key, help->offer);
	else if (action && (action->in_force || !reason))
		say_action(text, action);
	else if (reason)
		finding_say(text, "The daemon says of this file: %s", reason);
	else
		finding_say(text,
			    "The daemon %s when that pays (%s = auto), but has not done so here.",
			    help->offer, helps[help->kind].key);
}

void finding_say_agent(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
		       const struct agent_help *help)
{
	const struct snapshot *daemon = finding_daemon(snapshot);

	if (text[0])
		finding_say(text, " ");
	if (daemon)
		say_daemon(text, daemon, help);
	else
		finding_say(text, "'pagepilot run' %s (%s = auto).", help->offer,
			    helps[help->kind].key);
}
