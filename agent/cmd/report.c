/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cmd/command.h"
#include "control/control.h"
#include "diagnose/findings.h"
#include "session/session.h"
#include "util/log.h"
#include "util/text.h"
#include "view/export.h"
#include "view/fit.h"
#include "view/report_text.h"
#include "view/snapshot_json.h"

#define DEFAULT_DURATION_NS (10 * NS_PER_S)
#define PROGRESS_US 250000
#define PROGRESS_COLUMNS 79

struct progress {
	struct session *session;
	uint64_t duration_ns;
	int columns;
};

/*
 * Prints @text and returns the cursor to the start of the line, so the next output overwrites it.
 */
static void put_progress(const struct progress *progress, const char *text)
{
	fprintf(stderr, "%-*.*s\r", progress->columns, progress->columns, text);
}

static int show_progress(sd_event_source *timer, uint64_t now_us UNUSED, void *context)
{
	const struct progress *progress = context;
	struct snapshot *snapshot =
		session_snapshot(progress->session, &(struct snapshot_request){ .max_files = 1 });
	char text[PROGRESS_COLUMNS + 1];
	uint64_t fetched_bytes = 0;

	if (!snapshot)
		return 0;
	for (size_t i = 0; i < snapshot->devices_count; i++)
		fetched_bytes += snapshot->devices[i].reads.fetched_bytes;
	snprintf(text, sizeof(text), "Observing: %.0f of %g s, %s fetched. Ctrl-C reports now.",
		 (double)snapshot->elapsed_ns / (double)NS_PER_S,
		 (double)progress->duration_ns / (double)NS_PER_S, text_bytes(fetched_bytes));
	put_progress(progress, text);
	snapshot_free(snapshot);
	sd_event_source_set_time_relative(timer, PROGRESS_US);
	return sd_event_source_set_enabled(timer, SD_EVENT_ONESHOT);
}

static int observe(struct session *session, const struct options *options)
{
	struct progress progress = { session, options->duration_ns,
				     MIN(fit_columns(stderr) - 1, PROGRESS_COLUMNS) };
	sd_event_source *timer = NULL;
	int status;

	if (!options->input && isatty(STDERR_FILENO))
		sd_event_add_time_relative(session_loop(session), &timer, CLOCK_MONOTONIC, 0, 1,
					   show_progress, &progress);
	status = session_run(session);
	if (timer)
		put_progress(&progress, "");
	sd_event_source_disable_unref(timer);
	return status;
}

static int print(const struct snapshot *snapshot, const struct options *options)
{
	char *json;

	if (options->export) {
		if (!strcmp(options->export, "udev"))
			export_udev(stdout, snapshot, options->input ? NULL : "/sys/block");
		else
			export_policy(stdout, snapshot);
		return 0;
	}
	if (!(options->given & OPT_JSON))
		return report_print(stdout, snapshot);
	json = snapshot_to_json(snapshot, true);
	if (!json)
		return -ENOMEM;
	puts(json);
	free(json);
	return 0;
}

static bool export_is_valid(const struct options *options)
{
	if (strcmp(options->export, "udev") != 0 && strcmp(options->export, "policy") != 0)
		log_error("--export takes udev or policy, not '%s'", options->export);
	else if (options->given & OPT_JSON)
		log_error("--export and --json are different outputs; choose one");
	else
		return true;
	return false;
}

/*
 * Returns the snapshot of a daemon that runs beside this observation, or NULL if there is none. A
 * daemon that runs but gives no usable answer gets an empty snapshot.
 */
static struct snapshot *ask_daemon(const char *state_dir)
{
	const struct snapshot_request request = { .max_files = CONTROL_FILES_MAX };
	struct snapshot *daemon = NULL;
	int err = control_query(state_dir, &request, &daemon);

	if (err == -ETIMEDOUT || err == -EPROTONOSUPPORT || err == -EBADMSG || err == -ECONNRESET)
		return calloc(1, sizeof(*daemon));
	return daemon;
}

static int run_report(const struct options *given)
{
	struct options options = *given;
	struct snapshot *snapshot;
	struct session *session;
	int status;

	if (options.export && !export_is_valid(&options))
		return EXIT_USAGE;
	if (!options.duration_ns && !options.input)
		options.duration_ns = DEFAULT_DURATION_NS;
	fit_use_locale();
	status = session_open(&(struct session_setup){ .options = &options }, &session);
	if (status)
		return status;
	status = observe(session, &options);
	snapshot = session_snapshot(session, &(struct snapshot_request){ .max_files = SIZE_MAX });
	session_free(session);
	if (snapshot && !status && !options.input)
		snapshot->beside = ask_daemon(options.state_dir);
	if (!status && (!snapshot || findings_add(snapshot) || print(snapshot, &options))) {
		log_error("cannot make the report: out of memory");
		status = EXIT_FAILURE;
	} else if (!status) {
		fflush(stdout);
		report_warn_of_losses(snapshot);
	}
	snapshot_free(snapshot);
	return status;
}

static const struct command report_command = {
	.name = "report",
	.summary = "observe for 10 s, then print who waits, why, and what to do",
	.examples = "  sudo pagepilot report\n"
		    "  sudo pagepilot report --device /var/lib/postgresql --duration 60 --json\n"
		    "  sudo pagepilot report --export udev\n"
		    "  pagepilot report --input night.rec\n",
	.options = OPT_SCOPE | OPT_DURATION | OPT_JSON | OPT_INPUT | OPT_EXPORT | OPT_STATE_DIR |
		   OPT_HOST_ROOT,
	.run = run_report,
};
REGISTER(commands, report_command);
