/* SPDX-License-Identifier: GPL-2.0-only */
/* The text of `top` that does not depend on curses, and the plain frames of --batch. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "util/text.h"
#include "view/device_meter.h"
#include "view/fit.h"
#include "view/report_text.h"
#include "view/top/top.h"

/* Rows in each table of a --batch frame. `report --json` lists them all. */
#define FRAME_ROWS 20
#define FRAME_FINDINGS 3

void top_title(const struct top *top, char out[TOP_LINE_BYTES])
{
	static const char *const origins[] = { "observing", "daemon", "recording" };
	struct cell elapsed;

	cell_time(&elapsed, top->snapshot->elapsed_ns);
	snprintf(out, TOP_LINE_BYTES, "pagepilot  %s%s %s  every %gs%s", origins[top->origin],
		 top->snapshot->dry_run ? " (dry run)" : "", elapsed.text,
		 (double)top->interval_ns / (double)NS_PER_S, top->paused ? "  PAUSED" : "");
}

void top_health(const struct top *top, char out[TOP_LINE_BYTES])
{
	snprintf(out, TOP_LINE_BYTES, "lost %" PRIu64 "  agent CPU %s", top->snapshot->lost_events,
		 top->rates.cpu.text[0] ? top->rates.cpu.text : "-");
}

void top_memory(const struct top *top, char out[TOP_LINE_BYTES])
{
	struct cell dirty, writeback;

	cell_bytes(&dirty, top->snapshot->dirty_bytes);
	cell_bytes(&writeback, top->snapshot->writeback_bytes);
	snprintf(out, TOP_LINE_BYTES,
		 "Machine  dirty %s  writeback %s  swap hits %s   Swap-in %" PRIu64 " pages/s",
		 dirty.text, writeback.text, top->rates.swap_hits.text,
		 top->snapshot->swap.pages_per_s);
}

bool top_daemon(const struct top *top, char out[TOP_LINE_BYTES])
{
	const struct snapshot *snapshot = top->snapshot;

	if (!snapshot->daemon)
		return false;
	snprintf(out, TOP_LINE_BYTES, "%s%s: %s",
		 snapshot->paused ? "The agent is paused until 'pagepilot resume'. " : "",
		 snapshot->paused ? "Saved (estimate)" : saved_label(snapshot->dry_run),
		 text_span(snapshot->saved_ns));
	return true;
}

const char *top_waiting_for(const struct top *top, enum top_tab tab)
{
	if (top->filter[0])
		return "No row matches the filter. Esc clears it.";
	if (top->orders[tab].walk_id)
		return "This walk read only metadata, or its files are no longer listed.";
	switch (tab) {
	case TAB_PROCESSES:
		return "Waiting for a program to read from a device and wait for it. Reads that the "
		       "cache serves do not show here.";
	case TAB_WRITERS:
		return "Waiting for a program to write a file through the page cache.";
	case TAB_SWAP:
		return top->snapshot->swap.areas ?
			       "Waiting for a program to read pages back from swap." :
			       "Waiting for swap: no swap area is active.";
	case TAB_ACTIONS:
		return top->origin == ORIGIN_DAEMON ?
			       "Waiting for the daemon to find something worth changing." :
			       "No daemon is behind this view, and top itself changes nothing. "
			       "'pagepilot run' does.";
	case TAB_FINDINGS:
		return "No findings. Waiting for readahead or writeback to cost a program time.";
	default:
		return "Waiting for a program to read a file from a device. Reads that the cache "
		       "serves, and O_DIRECT, involve no readahead and do not show here.";
	}
}

int top_print_frame(FILE *out, const struct top *top)
{
	const struct snapshot_device **busiest = device_meters_rank(top->snapshot, false);
	char title[TOP_LINE_BYTES], line[TOP_LINE_BYTES];

	if (!busiest)
		return -ENOMEM;
	top_title(top, title);
	top_health(top, line);
	fprintf(out, "%s  %s\n", title, line);
	top_memory(top, line);
	fprintf(out, "%s\n", line);
	if (top_daemon(top, line))
		fprintf(out, "%s\n", line);
	for (size_t i = 0; i < FRAME_ROWS && busiest[i]; i++) {
		device_meter(line, busiest[i], &busiest[i]->load);
		fit_print(out, "", line, FIT_WHOLE);
	}
	free(busiest);
	if (top->notice[0])
		fit_print(out, "", top->notice, fit_columns(out));
	if (!top->snapshot->files_count && !top->snapshot->processes_count)
		fit_print(out, "", top_waiting_for(top, TAB_FILES), fit_columns(out));
	for (size_t tab = 0; tab < TAB_FINDINGS; tab++)
		if (listing_print(out, top_listings[tab], top->snapshot, FRAME_ROWS))
			return -ENOMEM;
	report_print_findings(out, top->snapshot, FRAME_FINDINGS);
	fputc('\n', out);
	return 0;
}
