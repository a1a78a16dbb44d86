/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cmd/command.h"
#include "record/recorder.h"
#include "session/session.h"
#include "util/log.h"
#include "util/text.h"

/*
 * Events are flushed this often, so SIGKILL loses no more than this much of a recording. Each flush
 * costs a block header and a system call.
 */
#define FLUSH_EVERY_NS (200 * NS_PER_MS)

struct output {
	const char *path;
	int fd;
	bool created;
	bool holds_old_data;
	bool live; /* the probes are attached */
	int failure;
	struct recorder *recorder;
	uint64_t flushed_ns;
	uint64_t events;
	uint64_t lost_events;
	uint64_t skipped_runs;
};

static bool id_from_environment(const char *name, uint64_t *id)
{
	const char *text = getenv(name);

	return text && !text_to_u64(text, id) && *id < UINT32_MAX;
}

/*
 * A recording names other users' files, so a new one is private. It is also meant to be read
 * without root, so the user who ran sudo, if any, becomes its owner.
 */
static int create_output(const char *path)
{
	uint64_t uid = 0, gid = 0;
	bool sudo = id_from_environment("SUDO_UID", &uid) && id_from_environment("SUDO_GID", &gid);
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd >= 0 && sudo && uid && fchown(fd, uid, gid))
		log_warn("%s: cannot give it to user %" PRIu64 ": %s", path, uid, strerror(errno));
	return fd;
}

/* Runs before the probes load, so that a bad path fails early. Does not truncate the file yet. */
static int open_output(struct output *output)
{
	struct stat status;

	if (!strcmp(output->path, "-")) {
		output->fd = dup(STDOUT_FILENO);
	} else {
		output->fd = create_output(output->path);
		output->created = output->fd >= 0;
		output->holds_old_data = output->fd < 0 && errno == EEXIST;
	}
	/*
	 * The file exists, but fs.protected_regular and fs.protected_fifos apply only with O_CREAT.
	 */
	if (output->holds_old_data)
		output->fd = open(output->path, O_WRONLY | O_CREAT | O_NOCTTY | O_CLOEXEC, 0600);
	if (output->fd < 0 || fstat(output->fd, &status)) {
		log_error("cannot write %s: %s", output->path, strerror(errno));
		return EXIT_FAILURE;
	}
	if (S_ISBLK(status.st_mode) || isatty(output->fd)) {
		log_error("will not write a recording to %s: it is a %s", output->path,
			  S_ISBLK(status.st_mode) ? "disk; --device chooses what to watch" :
						    "terminal");
		return EXIT_USAGE;
	}
	output->holds_old_data &= S_ISREG(status.st_mode);
	output->failure = recorder_new(output->fd, &output->recorder);
	return output->failure ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int empty_old_file(struct session *session UNUSED, void *context)
{
	struct output *output = context;

	output->live = true;
	if (output->holds_old_data && ftruncate(output->fd, 0))
		output->failure = -errno;
	return output->failure;
}

static int save_event(const struct event *event, void *context)
{
	const struct tick_event *tick =
		event->type == EVENT_TICK ? EVENT_AS(struct tick_event, event) : NULL;
	struct output *output = context;

	output->failure = recorder_add(output->recorder, event);
	output->events++;
	if (tick)
		output->lost_events = tick->lost_events;
	if (event->type == EVENT_SKIPS && event->size >= sizeof(struct skips_event))
		output->skipped_runs = ((const struct skips_event *)event)->skipped_runs;
	if (event->type == EVENT_START ||
	    (tick && event->time_ns >= output->flushed_ns + FLUSH_EVERY_NS)) {
		output->flushed_ns = event->time_ns;
		output->failure = recorder_flush(output->recorder);
	}
	return output->failure;
}

static int record(const struct options *options, struct output *output)
{
	const struct session_setup setup = {
		.options = options, .tap = save_event, .prepare = empty_old_file, .context = output
	};
	struct session *session;
	int status = session_open(&setup, &session);

	if (status)
		return status;
	status = session_run(session);
	session_free(session);
	if (!output->failure && !status)
		output->failure = recorder_finish(output->recorder);
	/* A full or remote disk may report its error only now. Pipes cannot be synced. */
	if (!output->failure && fdatasync(output->fd) && errno != EINVAL)
		output->failure = -errno;
	return output->failure ? EXIT_FAILURE : status;
}

static void log_outcome(const struct output *output, int status)
{
	uint64_t bytes = output->recorder ? recorder_written_bytes(output->recorder) : 0;

	if (output->failure)
		log_error("cannot write %s: %s; the recording is cut short after %s", output->path,
			  strerror(-output->failure), text_bytes(bytes));
	if (status)
		return;
	log_info("saved %" PRIu64 " events to %s (%s)", output->events, output->path,
		 text_bytes(bytes));
	if (output->lost_events > output->skipped_runs)
		log_warn("%" PRIu64 " events were lost; record less with --device, --pid or "
			 "--cgroup, or write to a faster disk",
			 output->lost_events - output->skipped_runs);
	if (output->skipped_runs)
		log_warn("%" PRIu64 " events were lost because the kernel skipped a preempted hook",
			 output->skipped_runs);
}

static int run_record(const struct options *options)
{
	struct output output = { .path = options->output };
	int status;

	if (!output.path) {
		log_error("record needs -o FILE; see 'pagepilot record --help'");
		return EXIT_USAGE;
	}
	/*
	 * Ignore these signals, so that a closed pipe or a file size limit is reported as a write
	 * error, like a full disk.
	 */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	status = open_output(&output);
	if (!status)
		status = record(options, &output);
	log_outcome(&output, status);
	if (output.created && !output.live)
		unlink(output.path);
	recorder_free(output.recorder);
	if (output.fd >= 0)
		close(output.fd);
	return status;
}

static const struct command record_command = {
	.name = "record",
	.summary = "save events to a file, for report, trace, top and simulate",
	.examples = "  sudo pagepilot record -o db.rec --device /var/lib/postgresql --duration 60\n"
		    "  sudo pagepilot record -o db.rec --pid 4242 --accesses\n"
		    "  pagepilot report --input db.rec\n",
	.options = OPT_OUTPUT | OPT_SCOPE | OPT_DURATION | OPT_ACCESSES | OPT_HOST_ROOT,
	.run = run_record,
};
REGISTER(commands, record_command);
