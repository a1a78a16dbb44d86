/* SPDX-License-Identifier: GPL-2.0-only */
/* The line that `systemctl status` shows for the daemon: sd_notify(3)'s STATUS=. */
#pragma once

#include <systemd/sd-event.h>

#include "decide/context.h"

#define SERVICE_STATUS_BYTES 256

/* Starts as zeros. */
struct service_status {
	const struct decide_context *decide;
	sd_event_source *timer;
	char sent[SERVICE_STATUS_BYTES];
};

/*
 * Sends the line now, and then every few seconds if it has changed. Does nothing unless a service
 * manager is listening.
 */
void service_status_start(struct service_status *status, sd_event *loop,
			  const struct decide_context *decide);

/* Sends the line at once, if it has changed. */
void service_status_refresh(struct service_status *status);

void service_status_stop(struct service_status *status);
