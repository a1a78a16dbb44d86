/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/log_repeats.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "util/log.h"
#include "util/text.h"

#define KINDS_MAX 12
#define SUBJECT_BYTES 128
#define LATEST_BYTES 1024
#define OVERFLOW_SUBJECT "other programs and settings"

struct repeat_group {
	struct table_node node;
	char subject[SUBJECT_BYTES];
	char latest[LATEST_BYTES]; /* the last line that was left out; empty if none was */
	uint64_t since_ns;
	uint64_t period_ns;
	struct {
		const char *name;
		uint64_t count;
	} kinds[KINDS_MAX];
};

/* Returns the subject's group, or NULL without memory. */
static struct repeat_group *get_group(struct log_repeats *repeats, const char *subject)
{
	struct repeat_group *group = table_find(&repeats->groups, table_key_of(subject));

	if (!group && table_count(&repeats->groups) >= LOG_REPEATS_GROUPS_MAX) {
		subject = OVERFLOW_SUBJECT;
		group = table_find(&repeats->groups, table_key_of(subject));
	}
	if (group)
		return group;
	group = table_add(&repeats->groups, table_key_of(subject), sizeof(*group));
	if (group) {
		text_copy(group->subject, sizeof(group->subject), subject);
		group->since_ns = repeats->now_ns;
		group->period_ns = LOG_REPEATS_PERIOD_NS;
	}
	return group;
}

void log_repeats_add(struct log_repeats *repeats, const char *subject, const char *kind,
		     const char *line)
{
	struct repeat_group *group = log_is_verbose() ? NULL : get_group(repeats, subject);

	for (size_t i = 0; group && i < KINDS_MAX; i++) {
		if (!group->kinds[i].name) {
			group->kinds[i].name = kind;
			break;
		}
		if (!strcmp(group->kinds[i].name, kind)) {
			group->kinds[i].count++;
			text_copy(group->latest, sizeof(group->latest), line);
			return;
		}
	}
	log_info("%s", line);
}

static void summarise(struct repeat_group *group, uint64_t now_ns)
{
	char counts[KINDS_MAX * 48] = "";

	if (!group->latest[0])
		return;
	for (size_t i = 0; i < KINDS_MAX; i++) {
		size_t length = strlen(counts);

		if (group->kinds[i].count)
			snprintf(counts + length, sizeof(counts) - length, "%s%" PRIu64 " %s",
				 length ? ", " : "", group->kinds[i].count, group->kinds[i].name);
		group->kinds[i].count = 0;
	}
	log_info("%s: repeats in the last %" PRIu64 " s: %s; the latest: %s", group->subject,
		 MAX(howmany(minus(now_ns, group->since_ns), NS_PER_S), 1), counts, group->latest);
	group->latest[0] = '\0';
}

void log_repeats_tick(struct log_repeats *repeats, uint64_t now_ns)
{
	struct repeat_group *group;

	repeats->now_ns = now_ns;
	table_for_each(&repeats->groups, group) {
		if (minus(now_ns, group->since_ns) < group->period_ns)
			continue;
		if (!group->latest[0]) {
			table_delete(&repeats->groups, group);
			continue;
		}
		summarise(group, now_ns);
		group->since_ns = now_ns;
		group->period_ns = MIN(2 * group->period_ns, LOG_REPEATS_PERIOD_MAX_NS);
	}
}

void log_repeats_flush(struct log_repeats *repeats)
{
	struct repeat_group *group;

	table_for_each(&repeats->groups, group)
		summarise(group, repeats->now_ns);
	table_clear(&repeats->groups);
}
