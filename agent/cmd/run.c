/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>

#include "act/memory_levels.h"
#include "act/undo.h"
#include "act/worker/worker.h"
#include "cmd/command.h"
#include "control/exporter.h"
#include "decide/context.h"
#include "probe/namespaces.h"
#include "probe/probe.h"
#include "session/pause.h"
#include "session/policy_source.h"
#include "session/service_status.h"
#include "session/session.h"
#include "session/takeover.h"
#include "util/log.h"
#include "util/text.h"

/* A tick event comes every second, so this long without an event means that the loop is stuck. */
#define STALLED_NS (30 * NS_PER_S)

struct daemon {
	const struct options *options;
	struct decide_context decide;
	struct policy *policy; /* owned here until policy_source takes it over */
	struct policy_source *policy_source;
	struct takeover takeover;
	struct journal journal;
	struct workers workers;
	struct session *session;
	struct control *control;
	struct exporter *exporter;
	struct pause pause;
	struct service_status service_status;
	int claim_status;
	int undo_error;
};

static int by_activity(const void *a, const void *b)
{
	const struct snapshot_cgroup *x = a, *y = b;

	if (x->bytes_per_s != y->bytes_per_s)
		return x->bytes_per_s < y->bytes_per_s ? 1 : -1;
	return (x->reads.fetched_bytes < y->reads.fetched_bytes) -
	       (x->reads.fetched_bytes > y->reads.fetched_bytes);
}

/* Bounds the answer: a cgroup takes kilobytes of JSON, and a host can have thousands. */
static void keep_busiest_cgroups(struct snapshot *snapshot)
{
	if (snapshot->cgroups_count > CONTROL_FILES_MAX)
		qsort(snapshot->cgroups, snapshot->cgroups_count, sizeof(*snapshot->cgroups),
		      by_activity);
	while (snapshot->cgroups_count > CONTROL_FILES_MAX) {
		struct snapshot_cgroup *last = &snapshot->cgroups[--snapshot->cgroups_count];

		free(last->path);
		free(last->label);
	}
}

static struct snapshot *take_snapshot(const struct snapshot_request *request, void *context)
{
	struct daemon *daemon = context;
	struct snapshot *snapshot = session_snapshot(daemon->session, request);

	if (snapshot)
		snapshot->policy_stale = policy_source_is_stale(daemon->policy_source);
	return snapshot;
}

static struct snapshot *answer_scrape(const struct snapshot_request *request, void *context)
{
	struct snapshot *snapshot = take_snapshot(request, context);
	const struct daemon *daemon = context;

	if (snapshot) {
		snapshot->workers.count = daemon->workers.count;
		workers_measure(&daemon->workers, &snapshot->workers.cpu_ns,
				&snapshot->workers.memory_bytes);
	}
	return snapshot;
}

static struct snapshot *answer_client(const struct snapshot_request *request, void *context)
{
	struct snapshot *snapshot = take_snapshot(request, context);

	if (snapshot)
		keep_busiest_cgroups(snapshot);
	return snapshot;
}

static void obey_client(enum control_command command, struct pause_state *state, void *context)
{
	struct daemon *daemon = context;

	pause_obey(&daemon->pause, daemon->session, command, state);
	service_status_refresh(&daemon->service_status);
}

static void on_policy(const struct policy *policy, void *context)
{
	struct daemon *daemon = context;

	daemon->decide.loaded_policy = policy;
	pause_apply_policy(&daemon->pause, daemon->session);
}

/* The usual soft limit of 1,024 is too low for the most workers that all roles may have. */
static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

static const char *why_not_live(void *context)
{
	const struct daemon *daemon = context;

	if (minus(monotonic_ns(), daemon->decide.host->now_ns) > STALLED_NS)
		return "The event loop has stopped handling events.\n";
	return NULL;
}

static const char *why_not_ready(void *context)
{
	struct daemon *daemon = context;

	/* Try again, since otherwise the journal is written only at the next change. */
	if (daemon->journal.failing && journal_save(&daemon->journal))
		return "The undo journal cannot be written.\n";
	return NULL;
}

/*
 * Takes the port and the scope before the first event, so that if another agent has either, this
 * one exits before it has changed anything. Returns an exit status.
 */
static int claim_port_and_scope(struct daemon *daemon, sd_event *loop)
{
	const struct exporter_source source = { answer_scrape, why_not_live, why_not_ready,
						daemon };
	int status = EXIT_SUCCESS;

	if (daemon->options->metrics)
		status = exporter_open(loop, daemon->options->metrics, &source, &daemon->exporter);
	return status ?: takeover_lock_scope(&daemon->takeover);
}

static int prepare(struct session *session, void *context)
{
	struct daemon *daemon = context;
	struct policy *policy = daemon->policy;
	sd_event *loop = session_loop(session);
	int err;

	daemon->claim_status = claim_port_and_scope(daemon, loop);
	if (daemon->claim_status)
		return -EBUSY;
	raise_descriptor_limit();
	daemon->policy = NULL;
	err = policy_source_watch(loop, daemon->options, policy, on_policy, daemon,
				  &daemon->policy_source);
	if (err) {
		log_error("cannot watch the policy: %s", strerror(-err));
		return err;
	}
	if (daemon->decide.action_log.dry_run)
		return 0;
	journal_init(&daemon->journal, &daemon->takeover.dir, daemon->decide.salt);
	err = journal_save(&daemon->journal);
	if (err)
		return err;
	daemon->workers = (struct workers){
		.loop = loop,
		.iterator_fd = probe_program_fd(session_probe(session), "list_open_files"),
		.inspector_fd = probe_program_fd(session_probe(session), "inspect_inode"),
		.lock_fd = daemon->takeover.dir.lock_fd,
	};
	daemon->decide.journal = &daemon->journal;
	daemon->decide.workers = &daemon->workers;
	return 0;
}

static void finish(struct session *session UNUSED, void *context)
{
	struct daemon *daemon = context;

	exporter_free(daemon->exporter);
	workers_release(&daemon->workers);
	if (daemon->decide.journal)
		daemon->undo_error = undo_journal(&daemon->journal, daemon->workers.iterator_fd);
	policy_source_free(daemon->policy_source);
}

static int serve(struct daemon *daemon)
{
	const struct options *options = daemon->options;
	sd_event *loop = session_loop(daemon->session);
	int err = control_open(loop, options->state_dir, answer_client, obey_client, daemon,
			       &daemon->control);
	int status;

	if (err) {
		log_error("cannot open the control socket in %s: %s", options->state_dir,
			  strerror(-err));
		return EXIT_FAILURE;
	}
	sd_event_set_watchdog(loop, true);
	log_info("ready");
	service_status_start(&daemon->service_status, loop, &daemon->decide);
	sd_notify(false, "READY=1");
	status = session_run(daemon->session);
	service_status_stop(&daemon->service_status);
	sd_notify(false, "STOPPING=1");
	control_free(daemon->control);
	return status;
}

static int take_over(struct daemon *daemon)
{
	int status = takeover_begin(&daemon->takeover, daemon->options);

	/* The policy may have changed during a standby. */
	if (!status && daemon->takeover.stood_by) {
		policy_free(daemon->policy);
		daemon->policy = NULL;
		status = policy_source_load(daemon->options, &daemon->policy);
		daemon->decide.policy = daemon->policy;
	}
	if (!status && pause_init(&daemon->pause, &daemon->decide, daemon->options->state_dir))
		return EXIT_FAILURE;
	return status;
}

static int run(const struct options *options)
{
	struct daemon daemon = { .options = options };
	struct session_setup setup = { .options = options,
				       .decide = &daemon.decide,
				       .context = &daemon };
	sigset_t reload;
	int status;

	if (options->input && (!(options->given & OPT_DRY_RUN) || options->metrics)) {
		log_error(
			"--input replays decisions: it needs --dry-run, and does not go with --metrics");
		return EXIT_USAGE;
	}
	/*
	 * This must come before the policy's cgroups are looked up, and before an old journal is
	 * undone.
	 */
	if (!options->input && namespaces_join_host())
		return EXIT_FAILURE;
	/* Block SIGHUP until the event loop can handle it as a reload. */
	sigemptyset(&reload);
	sigaddset(&reload, SIGHUP);
	sigprocmask(SIG_BLOCK, &reload, NULL);
	status = policy_source_load(options, &daemon.policy);
	daemon.decide = (struct decide_context){
		.memory.read = options->input ? NULL : memory_levels_read,
		.policy = daemon.policy,
		.policy_generation = 1,
		.action_log.dry_run = options->given & OPT_DRY_RUN,
		.scoped_to_devices = options->given & OPT_DEVICE,
		.scoped_to_processes = options->given & (OPT_PID | OPT_CGROUP),
	};
	arc4random_buf(&daemon.decide.salt, sizeof(daemon.decide.salt));
	if (!options->input) {
		setup.prepare = prepare;
		setup.finish = finish;
		status = status ?: take_over(&daemon);
	}
	status = status ?: session_open(&setup, &daemon.session);
	if (!status)
		status = options->input ? session_run(daemon.session) : serve(&daemon);
	session_free(daemon.session);
	policy_free(daemon.policy);
	pause_release(&daemon.pause);
	decide_release(&daemon.decide);
	if (daemon.session)
		log_info("stopped. %s: %s", saved_label(options->given & OPT_DRY_RUN),
			 text_span(daemon.decide.savings.saved_ns));
	journal_release(&daemon.journal);
	takeover_release(&daemon.takeover);
	if (status == TAKEOVER_CANCELLED)
		return EXIT_SUCCESS;
	return daemon.claim_status ?: status ?: daemon.undo_error ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct command run_command = {
	.name = "run",
	.summary = "tune readahead, prefetch and write behind, until stopped",
	.examples =
		"  sudo pagepilot run --dry-run --duration 60\n"
		"  sudo pagepilot run --device /var/lib/postgresql\n"
		"  sudo pagepilot run --cgroup /system.slice/backup.service --set write_behind=append\n"
		"  pagepilot run --dry-run --input slow.rec\n",
	.options = OPT_SCOPE | OPT_POLICY | OPT_DURATION | OPT_STATE_DIR | OPT_METRICS |
		   OPT_DRY_RUN | OPT_INPUT | OPT_HISTORY_DIR | OPT_HOST_ROOT | OPT_WAIT_FOR_LOCK,
	.run = run,
};
REGISTER(commands, run_command);
