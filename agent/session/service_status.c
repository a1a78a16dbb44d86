/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/service_status.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "util/log.h"
#include "util/text.h"

#define REFRESH_US (3 * NS_PER_S / NS_PER_US)
/* With this much slack the timer shares a wakeup with the daemon's idle tick. */
#define ACCURACY_US (NS_PER_S / NS_PER_US)

/* Reads only counters, since a snapshot would cost too much for an idle daemon. */
static void describe(const struct decide_context *decide, char line[SERVICE_STATUS_BYTES])
{
	const struct action_log *log = &decide->action_log;
	const char *state = decide->paused ? "Paused until 'pagepilot resume'" :
			    log->dry_run   ? "Dry run, changing nothing" :
					     "Tuning";

	snprintf(line, SERVICE_STATUS_BYTES,
		 "%s. %s: %s. Changes: %zu in force, %" PRIu64 " made, %" PRIu64 " rolled back.",
		 state, saved_label(log->dry_run), text_span(decide->savings.saved_ns),
		 log->count - log->closed, log->changes, log->rollbacks);
}

void service_status_refresh(struct service_status *status)
{
	char line[SERVICE_STATUS_BYTES];

	if (!status->decide)
		return;
	describe(status->decide, line);
	if (strcmp(line, status->sent) != 0 && sd_notifyf(false, "STATUS=%s", line) > 0)
		text_copy(status->sent, sizeof(status->sent), line);
}

static int on_timer(sd_event_source *timer, uint64_t time_us UNUSED, void *status)
{
	service_status_refresh(status);
	sd_event_source_set_time_relative(timer, REFRESH_US);
	return sd_event_source_set_enabled(timer, SD_EVENT_ONESHOT);
}

void service_status_start(struct service_status *status, sd_event *loop,
			  const struct decide_context *decide)
{
	int err;

	if (!getenv("NOTIFY_SOCKET"))
		return;
	status->decide = decide;
	service_status_refresh(status);
	err = sd_event_add_time_relative(loop, &status->timer, CLOCK_MONOTONIC, REFRESH_US,
					 ACCURACY_US, on_timer, status);
	if (err < 0)
		log_warn("cannot keep the service's status line up to date: %s", strerror(-err));
}

void service_status_stop(struct service_status *status)
{
	sd_event_source_disable_unref(status->timer);
	*status = (struct service_status){ 0 };
}
