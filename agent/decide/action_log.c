/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/action_log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/text.h"

/* Finished actions that stay on show. */
#define CLOSED_KEPT 256
#define SENTENCE_BYTES 512

struct ledger_entry {
	uint64_t id;
	struct snapshot_action action;
};

static void free_action(struct snapshot_action *action)
{
	free(action->target);
	free(action->reason);
	free(action->result);
}

static void drop_oldest_closed(struct ledger *ledger, size_t kept)
{
	size_t count = 0;

	for (size_t i = 0; i < ledger->count; i++) {
		if (ledger->closed > kept && !ledger->entries[i].action.in_force) {
			free_action(&ledger->entries[i].action);
			ledger->closed--;
		} else {
			ledger->entries[count++] = ledger->entries[i];
		}
	}
	ledger->count = count;
}

uint64_t ledger_open(struct ledger *ledger, const struct change *change, const char *reason, ...)
{
	struct snapshot_action *action;
	char sentence[SENTENCE_BYTES];
	va_list args;

	va_start(args, reason);
	vsnprintf(sentence, sizeof(sentence), reason, args);
	va_end(args);
	log_info("%s%s of %s: %s -> %s: %s", ledger->dry_run ? "dry run: " : "", change->setting,
		 change->target, change->from, change->to, sentence);
	ledger->changes += !ledger->dry_run;
	if (ledger->closed >= 2 * CLOSED_KEPT || ledger->count == LEDGER_MAX)
		drop_oldest_closed(ledger, CLOSED_KEPT);
	if (!ledger->entries)
		ledger->entries = calloc(LEDGER_MAX, sizeof(*ledger->entries));
	if (!ledger->entries || ledger->count == LEDGER_MAX)
		return 0;
	ledger->entries[ledger->count].id = ++ledger->last_id;
	action = &ledger->entries[ledger->count++].action;
	*action = (struct snapshot_action){
		.time_ns = change->time_ns,
		.target = strdup(change->target),
		.reason = strdup(sentence),
		.outcome = ledger->dry_run  ? OUTCOME_DRY_RUN :
			   change->on_trial ? OUTCOME_ON_TRIAL :
					      OUTCOME_KEPT,
		.in_force = !ledger->dry_run,
	};
	ledger->closed += ledger->dry_run;
	text_copy(action->setting, sizeof(action->setting), change->setting);
	text_copy(action->bdi, sizeof(action->bdi), change->bdi ?: "");
	text_copy(action->from, sizeof(action->from), change->from);
	text_copy(action->to, sizeof(action->to), change->to);
	return ledger->last_id;
}

static int by_id(const void *id, const void *entry)
{
	uint64_t wanted = *(const uint64_t *)id, found = ((const struct ledger_entry *)entry)->id;

	return (wanted > found) - (wanted < found);
}

static struct snapshot_action *in_force(const struct ledger *ledger, uint64_t id)
{
	struct ledger_entry *entry = ledger->count ? bsearch(&id, ledger->entries, ledger->count,
							     sizeof(*entry), by_id) :
						     NULL;

	return entry && entry->action.in_force ? &entry->action : NULL;
}

void ledger_judge(struct ledger *ledger, uint64_t id, enum outcome outcome, const char *result, ...)
{
	struct snapshot_action *action = in_force(ledger, id);
	char sentence[SENTENCE_BYTES];
	va_list args;

	if (!action)
		return;
	va_start(args, result);
	vsnprintf(sentence, sizeof(sentence), result, args);
	va_end(args);
	if (outcome == OUTCOME_ROLLED_BACK)
		log_info("%s of %s: %s -> %s: rolled back: %s", action->setting,
			 action->target ?: "", action->to, action->from, sentence);
	else
		log_at(outcome == OUTCOME_FAILED ? LOG_WARNING : LOG_INFO, "%s of %s: %s %s: %s",
		       action->setting, action->target ?: "", action->to, outcome_name(outcome),
		       sentence);
	free(action->result);
	action->result = strdup(sentence);
	action->outcome = outcome;
	action->in_force = outcome == OUTCOME_KEPT;
	ledger->closed += !action->in_force;
	ledger->rollbacks += outcome == OUTCOME_ROLLED_BACK;
}

void ledger_supersede(struct ledger *ledger, uint64_t id)
{
	struct snapshot_action *action = in_force(ledger, id);

	if (!action)
		return;
	if (action->outcome == OUTCOME_ON_TRIAL)
		action->outcome = OUTCOME_ENDED;
	action->in_force = false;
	ledger->closed++;
}

int ledger_snapshot(const struct ledger *ledger, struct snapshot *snapshot)
{
	snapshot->changes = ledger->changes;
	snapshot->rollbacks = ledger->rollbacks;
	for (size_t i = 0; i < ledger->count; i++) {
		const struct snapshot_action *action = &ledger->entries[i].action;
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

void ledger_release(struct ledger *ledger)
{
	for (size_t i = 0; i < ledger->count; i++)
		free_action(&ledger->entries[i].action);
	free(ledger->entries);
	*ledger = (struct ledger){ 0 };
}
