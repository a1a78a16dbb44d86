/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/takeover.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "act/scope_lock.h"
#include "act/undo.h"
#include "control/exporter.h"
#include "probe/loader.h"
#include "probe/persistence.h"
#include "session/session.h"
#include "util/log.h"

/* An agent that stands by tries the lock this often, so a hand-over starts within this time. */
#define RETRY_US 200000
/* An agent that was just killed takes a moment to release its lock. */
#define SCOPE_TRIES 3

/* Tries to take a lock. Returns 0, -EAGAIN if another agent has it, or -errno after logging. */
typedef int lock_fn(struct takeover *takeover);

static int try_state_dir(struct takeover *takeover)
{
	return state_dir_try_open(takeover->options->state_dir, true, &takeover->dir,
				  &takeover->holder);
}

static int try_scope(struct takeover *takeover)
{
	int fd;

	if (takeover->scope_locked || (takeover->options->given & OPT_DRY_RUN))
		return 0;
	fd = scope_lock_take(&takeover->scope, &takeover->holder);
	if (fd == -EAGAIN)
		return fd;
	if (fd < 0)
		log_at(fd == -ENOMEDIUM ? LOG_DEBUG : LOG_WARNING,
		       "cannot check for agents with other state directories: %s", strerror(-fd));
	takeover->scope_locked = true;
	takeover->scope_fd = fd;
	return 0;
}

static int status_of(int err)
{
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* Runs @loop until @lock is taken. Returns 0, -ECANCELED on a signal, or another -errno. */
static int retry_in(sd_event *loop, struct takeover *takeover, lock_fn *lock)
{
	int err, code;

	do {
		err = sd_event_run(loop, RETRY_US);
		if (err < 0) {
			log_error("the event loop failed: %s", strerror(-err));
			return err;
		}
		err = sd_event_get_exit_code(loop, &code) >= 0 ? -ECANCELED : lock(takeover);
	} while (err == -EAGAIN);
	return err;
}

/*
 * Takes @lock, and stands by while another agent has it. Meanwhile this agent reports itself ready,
 * because a rolling update with maxSurge stops the old agent only once the new one is ready.
 */
static int wait_for(struct takeover *takeover, lock_fn *lock, const char *what)
{
	struct exporter *exporter = NULL;
	sd_event *loop = NULL;
	int err = lock(takeover), status = EXIT_SUCCESS;

	if (err != -EAGAIN)
		return status_of(err);
	if (sd_event_new(&loop) < 0 || sd_event_add_signal(loop, NULL, SIGINT, NULL, NULL) < 0 ||
	    sd_event_add_signal(loop, NULL, SIGTERM, NULL, NULL) < 0) {
		log_error("cannot set up the event loop");
		status = EXIT_FAILURE;
	}
	if (!status && takeover->options->metrics)
		status = exporter_open_standby(loop, takeover->options->metrics, &exporter);
	if (!status) {
		log_info("standing by: another pagepilot (pid %d) has %s", (int)takeover->holder,
			 what);
		takeover->stood_by = true;
		sd_event_set_watchdog(loop, true);
		sd_notify(false, "READY=1");
		err = retry_in(loop, takeover, lock);
		status = err == -ECANCELED ? TAKEOVER_CANCELLED : status_of(err);
	}
	exporter_free(exporter);
	sd_event_unref(loop);
	return status;
}

static void warn_if_ephemeral(const char *name, const char *path, const char *consequence)
{
	enum persistence persistence = path ? persistence_of(path) : PERSISTS;

	if (persistence != PERSISTS)
		log_warn(
			"the %s directory %s will be lost with this %s, so %s; mount a directory of the host there",
			name, path, persistence == ENDS_WITH_POD ? "pod" : "container",
			consequence);
}

static int lock_state_dir(struct takeover *takeover)
{
	const struct options *options = takeover->options;

	if (options->given & OPT_WAIT_FOR_LOCK)
		return wait_for(takeover, try_state_dir, "the state directory");
	return status_of(state_dir_open(options->state_dir, true, &takeover->dir));
}

int takeover_begin(struct takeover *takeover, const struct options *options)
{
	const char *problem, *remedy;
	int found, status;
	sigset_t stop;

	*takeover = (struct takeover){ .options = options };
	/*
	 * Check privileges first, since "permission denied" on the state directory would not say
	 * what is missing.
	 */
	if (!loader_has_privileges(&problem, &remedy) || !loader_has_btf(&problem, &remedy)) {
		log_error("%s; %s", problem, remedy);
		return EXIT_FAILURE;
	}
	/* Block these signals until an event loop handles them, so that cleanup always runs. */
	sigemptyset(&stop);
	sigaddset(&stop, SIGINT);
	sigaddset(&stop, SIGTERM);
	sigprocmask(SIG_BLOCK, &stop, NULL);
	warn_if_ephemeral("state", options->state_dir,
			  "if the agent is killed, nothing can undo its changes");
	warn_if_ephemeral("history", options->history_dir, "the next agent starts without it");
	status = lock_state_dir(takeover);
	if (status || (options->given & OPT_DRY_RUN))
		return status;
	found = undo_leftovers(&takeover->dir);
	if (found < 0)
		return EXIT_FAILURE;
	if (found)
		log_info("undid the journal of an agent that did not end cleanly");
	if (session_read_scope(options, &takeover->scope))
		return EXIT_USAGE;
	return options->given & OPT_WAIT_FOR_LOCK ?
		       wait_for(takeover, try_scope, "the same devices or processes") :
		       EXIT_SUCCESS;
}

int takeover_lock_scope(struct takeover *takeover)
{
	int err;

	for (int tries = 1; (err = try_scope(takeover)) == -EAGAIN && tries < SCOPE_TRIES; tries++)
		usleep(RETRY_US);
	if (err == -EAGAIN)
		log_error(
			"another pagepilot (pid %d) is already running on the same devices or processes, with another state directory; stop it first, or give each its own --device",
			(int)takeover->holder);
	return status_of(err);
}

void takeover_release(struct takeover *takeover)
{
	if (takeover->scope_locked && takeover->scope_fd >= 0)
		close(takeover->scope_fd);
	takeover->scope_locked = false;
	state_dir_close(&takeover->dir);
}
