/* SPDX-License-Identifier: GPL-2.0-only */
#include <inttypes.h>
#include <stdarg.h>

#include "util/text.h"
#include "view/fit.h"
#include "view/simulation.h"

/* Prose is wrapped to the width of the table. */
#define COLUMNS 80

static void PRINTF(3, 4) say(FILE *out, const char *label, const char *format, ...)
{
	char text[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	fit_print(out, label, text, MIN(fit_columns(out), COLUMNS));
}

static double seconds_of(const struct simulated_row *row)
{
	return (double)row->time_ns / (double)NS_PER_S;
}

static void print_rows(FILE *out, const struct simulated_table *table, const char *setting)
{
	fprintf(out, "%13s %8s %8s %9s %9s %10s %9s\n", setting, "I/Os", "average", "read",
		"wasted", "unconsumed", "time");
	for (const struct simulated_row *row = table->rows; row < table->rows + table->rows_count;
	     row++)
		fprintf(out, "%13u %8" PRIu64 " %8s %9s %9s %10s %7.2f s%s\n", row->setting,
			row->ios, text_bytes(row->average_io_bytes), text_bytes(row->read_bytes),
			text_bytes(row->wasted_bytes), text_bytes(row->unconsumed_bytes),
			seconds_of(row),
			row->setting == table->recommended ? " <-" :
			row->setting == table->recorded	   ? " as is" :
							     "");
}

static void print_recommendation(FILE *out, const struct simulated_table *table,
				 const char *setting)
{
	const struct simulated_row *recorded = simulation_row(table, table->recorded);
	const struct simulated_row *recommended = simulation_row(table, table->recommended);

	if (recorded == recommended)
		say(out, "Recommendation: ", "keep %s at %u. It is within %d%% of the fastest.",
		    setting, table->recorded, SIMULATION_KEEP_PERCENT);
	else
		say(out, "Recommendation: ",
		    "set %s to %u, the smallest within %d%% of the fastest: %.2f s of reading "
		    "instead of %.2f s.",
		    setting, table->recommended, SIMULATION_TOLERANCE_PERCENT,
		    seconds_of(recommended), recorded ? seconds_of(recorded) : 0);
}

static const char *origin(bool measured)
{
	return measured ? "measured" : "assumed";
}

static void print_table(FILE *out, const struct simulated_table *table, const char *setting)
{
	const struct disk_model *model = &table->cost_model;

	print_rows(out, table, setting);
	print_recommendation(out, table, setting);
	say(out, "Cost model: ",
	    "%" PRIu64 " MB/s (%s), latency %.3g ms (%s), %" PRIu64
	    " IOPS (%s), seek %.3g ms (%s).",
	    model->bytes_per_s / 1000000, origin(model->bandwidth_measured),
	    (double)model->latency_us / 1000, origin(model->latency_measured), model->iops,
	    origin(model->iops_measured), (double)model->seek_us / 1000,
	    origin(model->seek_measured));
}

void simulation_print_text(FILE *out, const struct simulation *simulation)
{
	static const char *const sources[] = {
		[MEMORY_GIVEN] = "as --memory says",
		[MEMORY_FROM_EVICTIONS] = "judging by the recorded evictions",
		[MEMORY_OF_MACHINE] = "all memory; see --memory",
	};

	say(out, "", "Algorithm: %s. Cache: %s (%s).", algorithm_name(simulation->algorithm),
	    text_bytes(simulation->memory_bytes), sources[simulation->memory_source]);
	for (const struct simulated_table *table = simulation->devices;
	     table < simulation->devices + simulation->devices_count; table++) {
		fputc('\n', out);
		say(out, "", "Device %s%s%s really read %s with read_ahead_kb %u.", table->disk,
		    *table->disk ? " " : "", table->bdi, text_bytes(table->recorded_read_bytes),
		    table->recorded);
		print_table(out, table, "read_ahead_kb");
	}
	if (simulation->swap.rows_count) {
		fprintf(out, "\nSwap really read %s with page-cluster %u.\n",
			text_bytes(simulation->swap.recorded_read_bytes),
			simulation->swap.recorded);
		print_table(out, &simulation->swap, "page-cluster");
	} else if (!simulation->devices_count) {
		fputs("\nNothing was read from a device or swap: there is nothing to simulate.\n",
		      out);
	}
	if (simulation->notes_count)
		fputs("\nThe estimate rests on this:\n", out);
	for (size_t i = 0; i < simulation->notes_count; i++)
		say(out, "- ", "%s", simulation->notes[i]);
}
