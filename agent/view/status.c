/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/status.h"

#include <inttypes.h>
#include <string.h>

#include "util/text.h"
#include "view/device_text.h"

/* The text shows only this many ended changes; --json has all that the agent remembers. */
#define PAST_ACTIONS_SHOWN 10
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

static void print_action(FILE *out, const struct snapshot_action *action, uint64_t now_ns)
{
	fprintf(out, "  %s", SAFE(action->setting));
	fprintf(out, " of %s:", SAFE(action->target));
	if (*action->from)
		fprintf(out, " %s ->", SAFE(action->from));
	fprintf(out, " %s, ", SAFE(action->to));
	print_span(out, minus(now_ns, action->time_ns));
	fprintf(out, " ago\n    reason:  %s\n", SAFE(action->reason));
	fprintf(out, "    outcome: %s%s%s\n", outcome_name(action->outcome),
		*action->result ? ": " : "", SAFE(action->result));
}

static void print_actions(FILE *out, const struct snapshot *snapshot)
{
	size_t in_force = 0, shown = 0;

	fputs("\nChanges in force:\n", out);
	for (size_t i = 0; i < snapshot->actions_count; i++) {
		if (snapshot->actions[i].in_force) {
			print_action(out, &snapshot->actions[i], snapshot->elapsed_ns);
			in_force++;
		}
	}
	if (!in_force)
		fputs("  none\n", out);
	if (in_force < snapshot->actions_count)
		fputs(snapshot->dry_run ? "\nWhat it would have changed, latest first:\n" :
					  "\nNo longer in force, latest first:\n",
		      out);
	for (size_t i = snapshot->actions_count; i-- && shown < PAST_ACTIONS_SHOWN;) {
		if (!snapshot->actions[i].in_force) {
			print_action(out, &snapshot->actions[i], snapshot->elapsed_ns);
			shown++;
		}
	}
	if (in_force + shown < snapshot->actions_count)
		fprintf(out, "  and %zu more, which --json lists\n",
			snapshot->actions_count - in_force - shown);
}

static void print_prefetch(FILE *out, const struct snapshot *snapshot)
{
	bool first = true;

	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct read_totals *reads = &snapshot->files[i].reads;

		if (!reads->prefetched_bytes)
			continue;
		if (first)
			fprintf(out, "\n%12s %10s %10s  %s\n", "PREFETCHED", "USED", "WASTED",
				"FILE");
		first = false;
		fprintf(out, "%12s %10s %10s  %s\n", text_bytes(reads->prefetched_bytes),
			text_bytes(reads->prefetch_used_bytes),
			text_bytes(reads->prefetch_wasted_bytes), SAFE(snapshot->files[i].path));
	}
	if (!first && snapshot->omitted_files)
		fprintf(out, "  %" PRIu64 " less active files are left out\n",
			snapshot->omitted_files);
}

void status_print(FILE *out, const struct snapshot *snapshot)
{
	print_summary(out, snapshot);
	device_models_print(out, snapshot);
	print_actions(out, snapshot);
	print_prefetch(out, snapshot);
}
