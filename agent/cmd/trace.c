/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cmd/command.h"
#include "session/session.h"
#include "util/container_names.h"
#include "util/log.h"
#include "view/fit.h"
#include "view/listing.h"
#include "view/report_text.h"
#include "view/snapshot_json.h"

#define COMM_COLUMNS 15

struct trace {
	struct session *session;
	bool json;
	bool titled;
	int write_errno;
};

static void print_line(struct trace *trace, const struct snapshot_file *file,
		       const struct container_names *names, const struct window_row *row)
{
	char comm[FIT_BYTES], path[FIT_BYTES];
	int padding = COMM_COLUMNS - fit_text(comm, file->comm, COMM_COLUMNS, KEEP_START);
	struct cell size, marker = { .text = "-" };

	if (!trace->titled)
		printf("%11s %7s %-*s %-16s %-5s %3s %12s %5s %12s %-6s %s\n", "TIME", "PID",
		       COMM_COLUMNS, "PROCESS", "CASE", "MODE", "STR", "START", "SIZE", "MARKER",
		       "NOTE", "FILE");
	trace->titled = true;
	fit_text(path, file->path, FIT_WHOLE, KEEP_END);
	cell_bytes(&size, row->size_bytes);
	if (row->marker_bytes >= 0)
		cell_count(&marker, (uint64_t)row->marker_bytes);
	printf("%11.6f %7" PRIu32 " %s%*s %-16s %-5s %3" PRIu32 " %12" PRIu64 " %5s %12s %-6s %s",
	       (double)row->time_ns / (double)NS_PER_S, file->pid, comm, padding, "",
	       window_case_name(row->window_case), row->async ? "async" : "sync", row->stream,
	       row->start_bytes, size.text, marker.text,
	       row->thrashed ? "thrash" :
	       row->waited   ? "wait" :
			       "-",
	       path);
	if (container_is_named(names)) {
		fit_text(path, container_label(names), FIT_WHOLE, KEEP_END);
		printf(" in %s", path);
	}
	putchar('\n');
}

static int stop(struct trace *trace, int error)
{
	trace->write_errno = error;
	sd_event_exit(session_loop(trace->session), EXIT_SUCCESS);
	return 0;
}

static int print_window(const struct snapshot_file *file, const struct container_names *names,
			const struct window_row *row, void *context)
{
	struct trace *trace = context;

	if (trace->write_errno)
		return 0;
	if (trace->json) {
		char *line = window_to_json(file, names, row);

		if (!line)
			return stop(trace, ENOMEM);
		puts(line);
		free(line);
	} else {
		print_line(trace, file, names, row);
	}
	return ferror(stdout) ? stop(trace, errno) : 0;
}

/* Flushes the output once for each batch of events, which is far cheaper than for each line. */
static int flush_lines(sd_event_source *source UNUSED, void *context)
{
	struct trace *trace = context;

	return !trace->write_errno && fflush(stdout) ? stop(trace, errno) : 0;
}

/* Called when the reader of the output pipe has gone, even while there is nothing to write. */
static int reader_left(sd_event_source *source UNUSED, int fd UNUSED, uint32_t events UNUSED,
		       void *context)
{
	return stop(context, EPIPE);
}

static int finish(struct trace *trace, int status)
{
	struct snapshot *snapshot;

	if (!trace->write_errno && fflush(stdout))
		trace->write_errno = errno;
	clearerr(stdout);
	if (trace->write_errno == EPIPE)
		return status;
	if (trace->write_errno) {
		log_error("cannot write the trace: %s", strerror(trace->write_errno));
		return EXIT_FAILURE;
	}
	snapshot = session_snapshot(trace->session, &(struct snapshot_request){ .max_files = 1 });
	if (snapshot)
		report_warn_of_losses(snapshot);
	snapshot_free(snapshot);
	return status;
}

static int run_trace(const struct options *options)
{
	struct trace trace = { .json = options->given & OPT_JSON };
	struct session_setup setup = { options, .window = print_window, .context = &trace };
	sd_event *loop;
	int status;

	fit_use_locale();
	signal(SIGPIPE, SIG_IGN);
	status = session_open(&setup, &trace.session);
	if (status)
		return status;
	loop = session_loop(trace.session);
	if (sd_event_add_post(loop, NULL, flush_lines, &trace) < 0)
		setlinebuf(stdout);
	/*
	 * Ignore a failure: a regular file cannot be watched, and has no reader that could leave.
	 */
	sd_event_add_io(loop, NULL, STDOUT_FILENO, 0, reader_left, &trace);
	status = finish(&trace, session_run(trace.session));
	session_free(trace.session);
	return status;
}

static const struct command trace_command = {
	.name = "trace",
	.summary = "print one line for each readahead window",
	.examples = "  sudo pagepilot trace --pid 1234\n"
		    "  sudo pagepilot trace --device /data --json | jq .size_bytes\n"
		    "  pagepilot trace --input night.rec | less\n",
	.options = OPT_SCOPE | OPT_DURATION | OPT_JSON | OPT_INPUT | OPT_HOST_ROOT,
	.run = run_trace,
};
REGISTER(commands, trace_command);
