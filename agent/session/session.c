/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/session.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "decide/context.h"
#include "probe/namespaces.h"
#include "record/recording.h"
#include "session/feature.h"
#include "util/log.h"

#define BUSY_TICK_NS (50 * NS_PER_MS)
#define IDLE_TICK_NS NS_PER_S
/*
 * Ticks stay fast for this long after an event. After 200 ms of quiet, BPF wakes the agent for the
 * next event, so from then on slow ticks miss nothing.
 */
#define BUSY_AFTER_EVENT_NS (250 * NS_PER_MS)

REGISTRY(features);

struct started_feature {
	const struct feature *feature;
	void *state;
};

struct session {
	struct session_setup setup;
	struct feature_env env;
	struct host host;
	struct scope scope;
	struct recording *recording;
	sd_event_source *timer;
	sigset_t exit_signals;
	sigset_t old_mask;
	uint64_t last_wake_ns;
	uint64_t next_tick_ns;
	bool ended;
	int status;
	size_t features_count;
	struct started_feature features[]; /* with room for every registered one */
};

#define for_each_feature(session, i, function)                     \
	for (size_t i = 0; (i) < (session)->features_count; (i)++) \
		if ((session)->features[i].feature->function)

void session_end(struct session *session, int status)
{
	session->ended = true;
	session->status = session->status ?: status;
	sd_event_exit(session->env.loop, session->status);
}

static void take_event(const struct event *event, void *context)
{
	struct session *session = context;

	if (session->ended)
		return;
	if (session->setup.tap && session->setup.tap(event, session->setup.context) < 0)
		session_end(session, EXIT_FAILURE);
	host_event(&session->host, event);
	if (event->type == EVENT_TICK && session->setup.decide)
		log_repeats_tick(&session->setup.decide->action_log.repeats,
				 host_elapsed_ns(&session->host));
	if (session->env.decide)
		decide_follow_pods(session->env.decide);
	for_each_feature(session, i, event)
		session->features[i].feature->event(session->features[i].state, event);
}

static void schedule_tick(struct session *session, uint64_t time_ns)
{
	session->next_tick_ns = time_ns;
	sd_event_source_set_time(session->timer, time_ns / NS_PER_US);
}

static void tick(struct session *session, bool last)
{
	bool busy = monotonic_ns() - session->last_wake_ns < BUSY_AFTER_EVENT_NS;

	probe_drain(session->env.probe);
	for_each_feature(session, i, poll)
		busy |= session->features[i].feature->poll(session->features[i].state, last);
	probe_drain(session->env.probe);
	probe_tick(session->env.probe, busy, last);
	/* Only the daemon slows its ticks when idle; other commands want fresh figures. */
	schedule_tick(session, monotonic_ns() + (busy || !session->setup.decide ? BUSY_TICK_NS :
										  IDLE_TICK_NS));
}

static int on_timer(sd_event_source *source UNUSED, uint64_t time_us UNUSED, void *context)
{
	tick(context, false);
	return 0;
}

static int on_records(sd_event_source *source UNUSED, int fd UNUSED, uint32_t events UNUSED,
		      void *context)
{
	struct session *session = context;

	session->last_wake_ns = monotonic_ns();
	/*
	 * Set the timer only to bring it forward. Setting it, even to the same time, requeues it
	 * behind other sources that are due.
	 */
	if (session->next_tick_ns > session->last_wake_ns + BUSY_TICK_NS)
		schedule_tick(session, session->last_wake_ns + BUSY_TICK_NS);
	probe_drain(session->env.probe);
	return 0;
}

int session_read_scope(const struct options *options, struct scope *scope)
{
	int err = 0;

	if (options->input && (options->given & OPT_SCOPE)) {
		log_error(
			"--device, --pid and --cgroup choose what to record; they do not go with --input");
		return -EINVAL;
	}
	for (size_t i = 0; i < options->devices.count && !err; i++)
		err = scope_add_device(scope, options->devices.values[i]);
	for (size_t i = 0; i < options->pids.count && !err; i++)
		err = scope_add_pid(scope, options->pids.values[i]);
	for (size_t i = 0; i < options->cgroups.count && !err; i++)
		err = scope_add_cgroup(scope, options->cgroups.values[i]);
	return err;
}

/*
 * A signal that is blocked for the event loop is received even if it is set to be ignored. So
 * SIGHUP is left alone when it is ignored, or nohup(1) would have no effect.
 */
static bool hangup_is_ignored(void)
{
	struct sigaction action;

	return !sigaction(SIGHUP, NULL, &action) && action.sa_handler == SIG_IGN;
}

/* Blocks the exit signals, so that one during start-up also ends the session cleanly. */
static void hold_signals(struct session *session)
{
	sigemptyset(&session->exit_signals);
	sigaddset(&session->exit_signals, SIGINT);
	sigaddset(&session->exit_signals, SIGTERM);
	if (!session->setup.decide && !hangup_is_ignored())
		sigaddset(&session->exit_signals, SIGHUP);
	sigprocmask(SIG_BLOCK, &session->exit_signals, &session->old_mask);
	signal(SIGPIPE, SIG_IGN);
}

/*
 * Unblocks the exit signals, after discarding any that are pending. timeout(1) sends two, and the
 * second must not kill the process before it has saved or printed its result.
 */
static void release_signals(const struct session *session)
{
	while (sigtimedwait(&session->exit_signals, NULL, &(struct timespec){ 0 }) > 0)
		;
	sigprocmask(SIG_SETMASK, &session->old_mask, NULL);
}

static int make_loop(struct session *session)
{
	int err = sd_event_new(&session->env.loop);

	for (int number = 1; number < NSIG && err >= 0; number++)
		if (sigismember(&session->exit_signals, number) > 0)
			err = sd_event_add_signal(session->env.loop, NULL, number, NULL, NULL);
	return err;
}

/* The ring is watched edge-triggered, since otherwise every record in it would wake the loop. */
static int watch_probe(struct session *session)
{
	uint64_t duration_ns = session->setup.options->duration_ns;
	sd_event *loop = session->env.loop;
	int err = sd_event_add_io(loop, NULL, probe_fd(session->env.probe), EPOLLIN | EPOLLET,
				  on_records, session);

	if (err >= 0)
		err = sd_event_add_time(loop, &session->timer, CLOCK_MONOTONIC, 0, 1000, on_timer,
					session);
	if (err >= 0)
		err = sd_event_source_set_enabled(session->timer, SD_EVENT_ON);
	if (err >= 0 && duration_ns)
		err = sd_event_add_time(loop, NULL, CLOCK_MONOTONIC,
					(monotonic_ns() + duration_ns) / NS_PER_US, 1000, NULL,
					NULL);
	return err;
}

static int open_source(struct session *session)
{
	const struct options *options = session->setup.options;
	struct probe_setup probe = { .scope = &session->scope,
				     .daemon = session->setup.decide,
				     .accesses = options->given & OPT_ACCESSES,
				     .history = session->setup.decide && options->history_dir,
				     .sink = take_event,
				     .context = session };
	char error[RECORDING_ERROR_BYTES];
	int err;

	if (options->input) {
		err = recording_open(options->input, &session->recording, error);
		if (err)
			log_error("%s: %s", options->input, error);
		return err;
	}
	if (session->setup.decide)
		probe.salt = session->setup.decide->salt;
	else
		arc4random_buf(&probe.salt, sizeof(probe.salt));
	return probe_open(&probe, &session->env.probe);
}

static size_t count_registered_features(void)
{
	const struct feature *feature;
	size_t count = 0;

	registry_for_each(features, feature)
		count++;
	return count;
}

static int start_features(struct session *session)
{
	const struct feature *feature;
	int err = 0;

	registry_for_each(features, feature) {
		void *state = calloc(1, feature->state_size);

		if (!state) {
			log_error("out of memory");
			return -ENOMEM;
		}
		session->features[session->features_count++] =
			(struct started_feature){ feature, state };
		err = feature->start(state, &session->env);
		if (err)
			break;
	}
	return err;
}

static int start(struct session *session)
{
	const struct session_setup *setup = &session->setup;
	int err;

	if (!setup->options->input && namespaces_join_host())
		return EXIT_FAILURE;
	err = make_loop(session);
	if (err >= 0 && session_read_scope(setup->options, &session->scope))
		return EXIT_USAGE;
	if (err >= 0 && open_source(session))
		return EXIT_FAILURE;
	if (err >= 0 && setup->prepare && setup->prepare(session, setup->context))
		return EXIT_FAILURE;
	if (err >= 0 && start_features(session))
		return EXIT_FAILURE;
	if (err >= 0 && session->env.probe)
		err = watch_probe(session);
	if (err < 0) {
		log_error("cannot set up the event loop: %s", strerror(-err));
		return EXIT_FAILURE;
	}
	if (session->env.probe) {
		probe_start(session->env.probe);
		/* The daemon logs "ready" itself, once its sockets are open too. */
		if (!session->ended && !setup->decide)
			log_info("ready");
	}
	return session->status;
}

int session_open(const struct session_setup *setup, struct session **result)
{
	size_t features_bytes = count_registered_features() * sizeof(struct started_feature);
	struct session *session = calloc(1, sizeof(*session) + features_bytes);
	int status;

	if (!session) {
		log_error("out of memory");
		return EXIT_FAILURE;
	}
	session->setup = *setup;
	session->env = (struct feature_env){ .setup = &session->setup,
					     .host = &session->host,
					     .scope = &session->scope,
					     .decide = setup->decide,
					     .session = session };
	if (setup->decide)
		setup->decide->host = &session->host;
	hold_signals(session);
	status = start(session);
	if (status)
		session_free(session);
	else
		*result = session;
	return status;
}

void session_free(struct session *session)
{
	if (!session)
		return;
	for (size_t i = session->features_count; i--;) {
		if (session->features[i].feature->stop)
			session->features[i].feature->stop(session->features[i].state);
		free(session->features[i].state);
	}
	if (session->setup.decide)
		log_repeats_flush(&session->setup.decide->action_log.repeats);
	if (session->setup.finish)
		session->setup.finish(session, session->setup.context);
	sd_event_source_unref(session->timer);
	sd_event_unref(session->env.loop);
	probe_close(session->env.probe);
	recording_close(session->recording);
	host_release(&session->host);
	release_signals(session);
	free(session);
}

sd_event *session_loop(struct session *session)
{
	return session->env.loop;
}

struct probe *session_probe(struct session *session)
{
	return session->env.probe;
}

int session_play(struct session *session, uint64_t elapsed_ns)
{
	const char *path = session->setup.options->input;
	char error[RECORDING_ERROR_BYTES];
	const struct event *event;
	int got = 1;

	while (!session->ended && host_elapsed_ns(&session->host) <= elapsed_ns &&
	       (got = recording_next(session->recording, &event, error)) > 0)
		take_event(event, session);
	if (got < 0)
		log_error("%s: %s", path, error);
	else if (!got && recording_was_cut(session->recording))
		log_warn("%s was cut short; it is read up to the cut", path);
	if (got <= 0) {
		session->ended = true;
		session->status = got ? EXIT_FAILURE : EXIT_SUCCESS;
	}
	return got < 0 ? got : !session->ended;
}

static bool loop_is_over(struct session *session)
{
	int status;

	return sd_event_run(session->env.loop, 0) < 0 ||
	       sd_event_get_exit_code(session->env.loop, &status) >= 0;
}

int session_run(struct session *session)
{
	uint64_t limit_ns = session->setup.options->duration_ns ?: UINT64_MAX, until_ns;
	int status = 0;

	if (session->recording) {
		/* Play the recording a second at a time, so that a signal can end a long replay. */
		do
			until_ns = MIN(host_elapsed_ns(&session->host), limit_ns - 1) + NS_PER_S;
		while (session_play(session, MIN(until_ns, limit_ns)) > 0 && until_ns < limit_ns &&
		       !loop_is_over(session));
		sd_event_get_exit_code(session->env.loop, &status);
		return session->status ?: status;
	}
	status = sd_event_loop(session->env.loop);
	if (status < 0)
		log_error("the event loop failed: %s", strerror(-status));
	if (!session->setup.decide)
		tick(session, true);
	return session->status ?: status < 0 ? EXIT_FAILURE : status;
}

void session_reload(struct session *session)
{
	for_each_feature(session, i, reload)
		session->features[i].feature->reload(session->features[i].state);
}

size_t session_pause(struct session *session, const char **path)
{
	size_t left = 0;

	for_each_feature(session, i, pause)
		left += session->features[i].feature->pause(session->features[i].state, path);
	return left;
}

void session_tick(struct session *session)
{
	tick(session, false);
}

struct snapshot *session_snapshot(struct session *session, const struct snapshot_request *request)
{
	struct snapshot *snapshot = calloc(1, sizeof(*snapshot));
	int err = snapshot ? 0 : -ENOMEM;

	for_each_feature(session, i, snapshot)
		err = err   ?:
			      session->features[i].feature->snapshot(session->features[i].state,
								     request, snapshot);
	err = err ?: host_snapshot(&session->host, snapshot);
	if (!err && session->setup.decide)
		err = decide_snapshot(session->setup.decide, snapshot);
	if (!err)
		return snapshot;
	snapshot_free(snapshot);
	return NULL;
}
