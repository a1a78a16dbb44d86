/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/report_text.h"

#include <errno.h>
#include <inttypes.h>

#include "diagnose/findings.h"
#include "util/log.h"
#include "util/text.h"
#include "view/device_meter.h"
#include "view/fit.h"
#include "view/listing.h"

/* The text is limited to about a screenful of rows; --json has them all. */
#define MAX_ROWS 8
#define MAX_FINDINGS 10

#define NARROW_THE_SCOPE "observe less at once with --device, --cgroup or --pid"

void report_warn_of_losses(const struct snapshot *snapshot)
{
	if (snapshot->lost_events > snapshot->skipped_runs)
		log_warn("%" PRIu64 " events were lost, so patterns and waste may be off; give "
			 "pagepilot more CPU (nice -n -10), or " NARROW_THE_SCOPE,
			 snapshot->lost_events - snapshot->skipped_runs);
	if (snapshot->skipped_runs)
		log_warn("%" PRIu64
			 " events were lost because the kernel skipped a preempted hook, "
			 "so counts may be low; this happens while readers compete for a CPU",
			 snapshot->skipped_runs);
	if (snapshot->forgotten_files)
		log_warn("%" PRIu64 " files were dropped from a full table, and count only in "
			 "their device; " NARROW_THE_SCOPE,
			 snapshot->forgotten_files);
	if (snapshot->forgotten_devices)
		log_warn("%" PRIu64 " devices that have gone were dropped, with their files and "
			 "counts; shorten --duration, or " NARROW_THE_SCOPE,
			 snapshot->forgotten_devices);
	if (snapshot->forgotten_streams)
		log_warn("%" PRIu64 " streams were dropped from a full table, so patterns and "
			 "counts of streams may be off; " NARROW_THE_SCOPE,
			 snapshot->forgotten_streams);
	if (snapshot->forgotten_processes)
		log_warn("%" PRIu64 " processes were dropped from a full table, and their waiting "
			 "time counts only in their cgroup; " NARROW_THE_SCOPE,
			 snapshot->forgotten_processes);
	if (snapshot->forgotten_walks)
		log_warn("%" PRIu64 " walks were dropped from a full table, so their files are "
			 "listed one by one; " NARROW_THE_SCOPE,
			 snapshot->forgotten_walks);
	if (snapshot->untracked_events)
		log_warn("some refaults or starts were not followed because a table was full; "
			 "shorten --duration, or " NARROW_THE_SCOPE);
	if (snapshot->untracked_bytes)
		log_warn("the fate of %s of readahead is unknown because a table was full; "
			 "shorten --duration, or " NARROW_THE_SCOPE,
			 text_bytes(snapshot->untracked_bytes));
}

void report_print_findings(FILE *out, const struct snapshot *snapshot, size_t max_findings)
{
	int columns = fit_columns(out);

	for (size_t i = 0; i < MIN(snapshot->findings_count, max_findings); i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];
		char number[8];
		struct cell cost;

		cell_time(&cost, finding->cost_ns);
		snprintf(number, sizeof(number), "%2zu. ", i + 1);
		fputc('\n', out);
		fit_print(out, number, finding->summary, columns);
		fprintf(out, "    Kind:     %s", finding->kind);
		if (finding->cost_ns >= NS_PER_S / 10)
			fprintf(out, ", an estimated %s lost", cost.text);
		fputc('\n', out);
		fit_print(out, "    Evidence: ", finding->evidence, columns);
		fit_print(out, "    Remedy:   ", finding->advice, columns);
	}
	if (snapshot->findings_count > max_findings)
		fprintf(out, "\n... and %zu more, which 'report --json' lists\n",
			snapshot->findings_count - max_findings);
}

void report_describe_swap(const struct snapshot *snapshot, char out[REPORT_LINE_BYTES])
{
	const struct snapshot_swap *swap = &snapshot->swap;
	struct cell hits;

	cell_percent(&hits, swap->readahead_hits, swap->machine_readahead_pages);
	snprintf(out, REPORT_LINE_BYTES,
		 "Observed: %" PRIu64 " pages swapped in, %" PRIu64 " of them read ahead. "
		 "Machine-wide: %" PRIu64 " in, %" PRIu64 " read ahead, %" PRIu64
		 " hits (%s); vm.page-cluster is %" PRIu32 ".",
		 swap->pages_in, swap->readahead_pages, swap->machine_pages_in,
		 swap->machine_readahead_pages, swap->readahead_hits, hits.text,
		 swap->page_cluster);
}

static void print_verdict(FILE *out, const struct snapshot *snapshot)
{
	char text[FINDING_TEXT_BYTES];

	if (snapshot->findings_count) {
		fputs("\nFindings, costliest first\n", out);
		report_print_findings(out, snapshot, MAX_FINDINGS);
	}
	findings_conclude(snapshot, text);
	if (!text[0])
		return;
	fputc('\n', out);
	fit_print(out, "", text, fit_columns(out));
}

/* The findings come last, where they are still on the screen when the prompt returns. */
int report_print(FILE *out, const struct snapshot *snapshot)
{
	static const struct listing *const listings[] = { &listing_file_totals, &listing_prefetch,
							  &listing_writers, &listing_swappers };
	char line[REPORT_LINE_BYTES];
	struct cell elapsed;

	cell_time(&elapsed, snapshot->elapsed_ns);
	snprintf(
		line, sizeof(line),
		"Observed for %s on Linux %s. Dirty and writeback memory peaked at %s, machine-wide.",
		elapsed.text, snapshot->kernel, text_bytes(snapshot->peak_dirty_bytes));
	fit_print(out, "", line, fit_columns(out));
	if (listing_print(out, &listing_process_totals, snapshot, MAX_ROWS) ||
	    device_meters_print(out, snapshot, MAX_ROWS))
		return -ENOMEM;
	for (size_t i = 0; i < ARRAY_SIZE(listings); i++)
		if (listing_print(out, listings[i], snapshot, MAX_ROWS))
			return -ENOMEM;
	if (snapshot->swap.pages_in || snapshot->swap.machine_pages_in) {
		report_describe_swap(snapshot, line);
		fputs(snapshot->swappers_count ? "" : "\nSwap\n", out);
		fit_print(out, "", line, fit_columns(out));
	}
	print_verdict(out, snapshot);
	return 0;
}
