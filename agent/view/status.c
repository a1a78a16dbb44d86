/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/status.h"

#include <inttypes.h>
#include <string.h>

#include "track/read_totals.h"
#include "util/text.h"
#include "view/device_text.h"
#include "view/savings_text.h"

/* The text shows only this many rows of each list; --json has all that the agent remembers. */
#define ACTIONS_SHOWN 8
#define PAST_ACTIONS_SHOWN 4
#define FILES_SHOWN 5
/* A file that has been idle for longer than this is not among those being read. */
#define RECENT_NS (5 * NS_PER_S)
/* Escaping may turn each byte of a path into four. */
#define SAFE(name) text_escape((char[4 *PATH_MAX]){ 0 }, 4 * (size_t)PATH_MAX, name, TEXT_TERMINAL)

static void print_span(FILE *out, uint64_t span_ns)
{
	uint64_t seconds = span_ns / NS_PER_S;

	if (seconds < 120)
		fprintf(out, "%" PRIu64 " s", seconds);
	else if (seconds < 7200)
		fprintf(out, "%" PRIu64 " min", seconds / 60);
	else
		fprintf(out, "%" PRIu64 " h", seconds / 3600);
}

static void print_overflows(FILE *out, const struct snapshot *snapshot)
{
	const struct {
		const char *what;
		uint64_t count;
	} overflows[] = {
		{ "Of the lost events, hooks that the kernel skipped", snapshot->skipped_runs },
		{ "Files dropped from a full table", snapshot->forgotten_files },
		{ "Streams dropped from a full table", snapshot->forgotten_streams },
		{ "Processes dropped from a full table", snapshot->forgotten_processes },
		{ "Walks dropped from a full table", snapshot->forgotten_walks },
		{ "Refaults and starts left out of a full table", snapshot->untracked_events },
		{ "Devices dropped after they had gone", snapshot->forgotten_devices },
		{ "Files that had to wait for a window of their own", snapshot->deferred_windows },
		{ "Files that had to wait for prefetching", snapshot->deferred_prefetches },
	};

	for (size_t i = 0; i < ARRAY_SIZE(overflows); i++)
		if (overflows[i].count)
			fprintf(out, "%s: %" PRIu64 ".\n", overflows[i].what, overflows[i].count);
}

static void print_summary(FILE *out, const struct snapshot *snapshot)
{
	if (snapshot->paused)
		fputs("Paused: it only observes, until 'pagepilot resume'.\n", out);
	fputs("Running for ", out);
	print_span(out, snapshot->elapsed_ns);
	fprintf(out,
		"%s. Changes: %" PRIu64 ", rolled back: %" PRIu64 ", lost events: %" PRIu64 ".\n",
		snapshot->dry_run ? " as a dry run, changing nothing" : "", snapshot->changes,
		snapshot->rollbacks, snapshot->lost_events);
	fprintf(out, "It has used %.1f s of CPU and holds %s.\n",
		(double)snapshot->agent_cpu_ns / (double)NS_PER_S,
		text_bytes(snapshot->agent_rss_bytes));
	print_overflows(out, snapshot);
	if (snapshot->policy_stale)
		fputs("The last reload was refused, and the old policy is in force: see 'pagepilot check'.\n",
		      out);
}

/* Changes of one setting for one program, with the same outcome. */
struct action_group {
	const struct snapshot_action *latest;
	size_t count;
};

static bool are_alike(const struct snapshot_action *a, const struct snapshot_action *b)
{
	return a->outcome == b->outcome && !strcmp(a->setting, b->setting) &&
	       !strcmp(a->comm, b->comm) && (a->comm[0] || !strcmp(a->target, b->target)) &&
	       (!a->in_force || !strcmp(a->to, b->to));
}

/* A change is shown from the original value, unless it is a rollback or a return to that value. */
static const char *shown_from(const struct snapshot_action *action)
{
	if (action->outcome == OUTCOME_ROLLED_BACK || !action->original[0] ||
	    !strcmp(action->original, action->to))
		return action->from;
	return action->original;
}

static void print_group(FILE *out, const struct action_group *group, uint64_t now_ns)
{
	const struct snapshot_action *action = group->latest;

	fprintf(out, "  %s", SAFE(action->setting));
	fprintf(out, " of %s:", SAFE(action->target));
	if (*shown_from(action))
		fprintf(out, " %s ->", SAFE(shown_from(action)));
	fprintf(out, " %s, ", SAFE(action->to));
	if (action->speed_percent)
		fprintf(out, "%.2fx as fast, ", action->speed_percent / 100.0);
	print_span(out, minus(now_ns, action->time_ns));
	fputs(" ago", out);
	if (group->count > 1)
		fprintf(out, ", and %zu more like it%s%s", group->count - 1,
			action->comm[0] ? " for " : "", SAFE(action->comm));
	fputc('\n', out);
	if (action->in_force || !*action->result)
		fprintf(out, "    reason:  %s\n", SAFE(action->reason));
	fprintf(out, "    outcome: %s%s%s\n", outcome_name(action->outcome),
		*action->result ? ": " : "", SAFE(action->result));
}

/* Prints, latest first, the changes that are or are not @in_force. Returns how many there are. */
static size_t print_actions(FILE *out, const struct snapshot *snapshot, bool in_force,
			    const char *title)
{
	size_t most = in_force ? ACTIONS_SHOWN : PAST_ACTIONS_SHOWN, count = 0, all = 0,
	       omitted = 0;
	struct action_group groups[MAX(ACTIONS_SHOWN, PAST_ACTIONS_SHOWN)];

	for (size_t i = snapshot->actions_count; i--;) {
		const struct snapshot_action *action = &snapshot->actions[i];
		size_t at = 0;

		if (action->in_force != in_force)
			continue;
		all++;
		while (at < count && !are_alike(groups[at].latest, action))
			at++;
		if (at < count)
			groups[at].count++;
		else if (count < most)
			groups[count++] = (struct action_group){ action, 1 };
		else
			omitted++;
	}
	if (all)
		fprintf(out, "\n%s\n", title);
	for (size_t i = 0; i < count; i++)
		print_group(out, &groups[i], snapshot->elapsed_ns);
	if (omitted)
		fprintf(out, "  and %zu more, which --json lists\n", omitted);
	return all;
}

/* Whether a file before number @index has the same path, and satisfies @wanted too. */
static bool is_repeat(const struct snapshot *snapshot, size_t index,
		      bool (*wanted)(const struct snapshot_file *file))
{
	for (size_t i = 0; i < index; i++)
		if (wanted(&snapshot->files[i]) &&
		    !strcmp(snapshot->files[i].path, snapshot->files[index].path))
			return true;
	return false;
}

/* Prints @title and a row for each of the first few paths that are @wanted, if there are any. */
static void print_files(FILE *out, const struct snapshot *snapshot, const char *title,
			bool (*wanted)(const struct snapshot_file *file),
			void (*print)(FILE *out, const struct snapshot *snapshot,
				      const struct snapshot_file *file))
{
	size_t count = 0;

	for (size_t i = 0; i < snapshot->files_count; i++) {
		if (!wanted(&snapshot->files[i]) || is_repeat(snapshot, i, wanted))
			continue;
		if (!count)
			fprintf(out, "\n%s\n", title);
		if (count++ < FILES_SHOWN)
			print(out, snapshot, &snapshot->files[i]);
	}
	if (count > FILES_SHOWN)
		fprintf(out, "  and %zu more, which --json lists\n", count - FILES_SHOWN);
}

static bool is_being_read(const struct snapshot_file *file)
{
	return !file->closed && file->idle_ns < RECENT_NS && file->tuning && *file->tuning;
}

static void print_tuning(FILE *out, const struct snapshot *snapshot,
			 const struct snapshot_file *file)
{
	const char *label = snapshot_cgroup_label(snapshot, file->cgroup);
	bool named = label != file->cgroup;

	fprintf(out, "  %s (%s%s%s, %s)\n", SAFE(file->path), SAFE(file->comm), named ? " in " : "",
		SAFE(named ? label : ""), pattern_name(file->pattern));
	fprintf(out, "    %s\n", SAFE(file->tuning));
}

static bool was_prefetched(const struct snapshot_file *file)
{
	return file->reads.prefetched_bytes;
}

/* Prints the sums for every open of @file's path. */
static void print_prefetch(FILE *out, const struct snapshot *snapshot,
			   const struct snapshot_file *file)
{
	struct read_totals sum = { 0 };

	for (size_t i = 0; i < snapshot->files_count; i++)
		if (!strcmp(snapshot->files[i].path, file->path))
			read_totals_add(&sum, &snapshot->files[i].reads);
	fprintf(out, "%12s %10s %10s  %s\n", text_bytes(sum.prefetched_bytes),
		text_bytes(sum.prefetch_used_bytes), text_bytes(sum.prefetch_wasted_bytes),
		SAFE(file->path));
}

void status_print(FILE *out, const struct snapshot *snapshot)
{
	print_summary(out, snapshot);
	savings_print(out, snapshot);
	device_models_print(out, snapshot);
	if (!print_actions(out, snapshot, true, "Changes in force:"))
		fputs("\nChanges in force:\n  none\n", out);
	print_actions(out, snapshot, false,
		      snapshot->dry_run ? "What it would have changed, latest first:" :
					  "No longer in force, latest first:");
	print_files(out, snapshot, "Files being read:", is_being_read, print_tuning);
	print_files(out, snapshot, "  PREFETCHED       USED     WASTED  FILE", was_prefetched,
		    print_prefetch);
}
