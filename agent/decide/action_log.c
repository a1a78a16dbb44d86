/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/action_log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/text.h"

/* How many ended actions `status` and `top` keep showing. */
#define CLOSED_KEPT 256
#define SENTENCE_BYTES 512
#define LINE_BYTES 4096

struct action_log_entry {
	uint64_t id;
	struct snapshot_action action;
};

static void free_action(struct snapshot_action *action)
{
	free(action->target);
	free(action->reason);
	free(action->result);
}

static void drop_oldest_closed(struct action_log *action_log, size_t kept)
{
	size_t count = 0;

	for (size_t i = 0; i < action_log->count; i++) {
		if (action_log->closed > kept && !action_log->entries[i].action.in_force) {
			free_action(&action_log->entries[i].action);
			action_log->closed--;
		} else {
			action_log->entries[count++] = action_log->entries[i];
		}
	}
	action_log->count = count;
}

/*
 * Logs a line about @change. For a setting that all programs share, only a line about the same
 * target and value counts as a repeat.
 */
PRINTF(4, 5)
static void log_line(struct action_log *action_log, const struct change *change, const char *kind,
		     const char *format, ...)
{
	char subject[SENTENCE_BYTES], line[LINE_BYTES];
	va_list args;

	if (change->comm && change->comm[0])
		snprintf(subject, sizeof(subject), "%s for %s", change->setting, change->comm);
	else
		snprintf(subject, sizeof(subject), "%s of %s at %s", change->setting,
			 change->target, change->to);
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	log_repeats_add(&action_log->repeats, subject, kind, line);
}

void action_log_remark(struct action_log *action_log, const char *setting, const char *program,
		       const char *kind, const char *format, ...)
{
	char line[LINE_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	log_line(action_log,
		 &(struct change){ .setting = setting, .comm = program, .target = "", .to = "" },
		 kind, "%s", line);
}

uint64_t action_log_begin(struct action_log *action_log, const struct change *change,
			  const char *reason, ...)
{
	struct snapshot_action *action;
	char sentence[SENTENCE_BYTES];
	va_list args;

	va_start(args, reason);
	vsnprintf(sentence, sizeof(sentence), reason, args);
	va_end(args);
	if (change->container)
		snprintf(sentence + strlen(sentence), sizeof(sentence) - strlen(sentence),
			 " (in %s)", change->container);
	log_line(action_log, change, action_log->dry_run ? "proposed" : "changed",
		 "%s%s of %s: %s -> %s: %s", action_log->dry_run ? "dry run: " : "",
		 change->setting, change->target, change->from, change->to, sentence);
	action_log->changes += !action_log->dry_run;
	if (action_log->closed >= 2 * CLOSED_KEPT || action_log->count == ACTION_LOG_MAX)
		drop_oldest_closed(action_log, CLOSED_KEPT);
	if (!action_log->entries)
		action_log->entries = calloc(ACTION_LOG_MAX, sizeof(*action_log->entries));
	if (!action_log->entries || action_log->count == ACTION_LOG_MAX)
		return 0;
	action_log->entries[action_log->count].id = ++action_log->last_id;
	action = &action_log->entries[action_log->count++].action;
	*action = (struct snapshot_action){
		.time_ns = change->time_ns,
		.target = strdup(change->target),
		.reason = strdup(sentence),
		.outcome = action_log->dry_run ? OUTCOME_DRY_RUN :
			   change->on_trial    ? OUTCOME_ON_TRIAL :
						 OUTCOME_KEPT,
		.in_force = !action_log->dry_run,
	};
	action_log->closed += action_log->dry_run;
	text_copy(action->setting, sizeof(action->setting), change->setting);
	text_copy(action->bdi, sizeof(action->bdi), change->bdi ?: "");
	text_copy(action->original, sizeof(action->original), change->original ?: change->from);
	text_copy(action->comm, sizeof(action->comm), change->comm ?: "");
	text_copy(action->from, sizeof(action->from), change->from);
	text_copy(action->to, sizeof(action->to), change->to);
	return action_log->last_id;
}

static int by_id(const void *id, const void *entry)
{
	uint64_t wanted = *(const uint64_t *)id,
		 found = ((const struct action_log_entry *)entry)->id;

	return (wanted > found) - (wanted < found);
}

static struct snapshot_action *in_force(const struct action_log *action_log, uint64_t id)
{
	struct action_log_entry *entry = action_log->count ?
						 bsearch(&id, action_log->entries,
							 action_log->count, sizeof(*entry), by_id) :
						 NULL;

	return entry && entry->action.in_force ? &entry->action : NULL;
}

const struct snapshot_action *action_log_find(const struct action_log *action_log, uint64_t id)
{
	return in_force(action_log, id);
}

void action_log_set_speed(struct action_log *action_log, uint64_t id, double speed)
{
	struct snapshot_action *action = in_force(action_log, id);

	if (action)
		action->speed_percent = (uint32_t)MIN(100 * speed + 0.5, UINT32_MAX);
}

/* A failure is a warning, so it is never summarised. */
static void log_outcome(struct action_log *action_log, const struct snapshot_action *action,
			enum outcome outcome, const char *result)
{
	const struct change change = { .setting = action->setting,
				       .target = action->target ?: "",
				       .to = action->to,
				       .comm = action->comm };

	if (outcome == OUTCOME_FAILED)
		log_warn("%s of %s: %s failed: %s", change.setting, change.target, change.to,
			 result);
	else if (outcome == OUTCOME_ROLLED_BACK)
		log_line(action_log, &change, "rolled back", "%s of %s: %s -> %s: rolled back: %s",
			 change.setting, change.target, change.to, action->from, result);
	else
		log_line(action_log, &change, outcome_name(outcome), "%s of %s: %s %s: %s",
			 change.setting, change.target, change.to, outcome_name(outcome), result);
}

void action_log_outcome(struct action_log *action_log, uint64_t id, enum outcome outcome,
			const char *result, ...)
{
	struct snapshot_action *action = in_force(action_log, id);
	char sentence[SENTENCE_BYTES];
	va_list args;

	if (!action)
		return;
	va_start(args, result);
	vsnprintf(sentence, sizeof(sentence), result, args);
	va_end(args);
	log_outcome(action_log, action, outcome, sentence);
	free(action->result);
	action->result = strdup(sentence);
	action->outcome = outcome;
	action->in_force = outcome == OUTCOME_KEPT;
	action_log->closed += !action->in_force;
	action_log->rollbacks += outcome == OUTCOME_ROLLED_BACK;
}

void action_log_supersede(struct action_log *action_log, uint64_t id)
{
	struct snapshot_action *action = in_force(action_log, id);

	if (!action)
		return;
	if (action->outcome == OUTCOME_ON_TRIAL)
		action->outcome = OUTCOME_ENDED;
	action->in_force = false;
	action_log->closed++;
}

int action_log_snapshot(const struct action_log *action_log, struct snapshot *snapshot)
{
	snapshot->changes = action_log->changes;
	snapshot->rollbacks = action_log->rollbacks;
	for (size_t i = 0; i < action_log->count; i++) {
		const struct snapshot_action *action = &action_log->entries[i].action;
		struct snapshot_action *row = snapshot_append(snapshot, actions);

		if (!row)
			return -ENOMEM;
		*row = *action;
		row->target = strdup(action->target ?: "");
		row->reason = strdup(action->reason ?: "");
		row->result = strdup(action->result ?: "");
		if (!row->target || !row->reason || !row->result)
			return -ENOMEM;
	}
	return 0;
}

void action_log_release(struct action_log *action_log)
{
	log_repeats_flush(&action_log->repeats);
	for (size_t i = 0; i < action_log->count; i++)
		free_action(&action_log->entries[i].action);
	free(action_log->entries);
	*action_log = (struct action_log){ 0 };
}
