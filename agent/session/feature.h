/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A feature wires one concern (reads, writes, swap) from its events through its tracker to its
 * decisions. Each is a file session/feature_NAME.c that ends with REGISTER(features, ...).
 */
#pragma once

#include "probe/probe.h"
#include "session/session.h"
#include "track/host.h"
#include "util/registry.h"

struct feature_env {
	const struct session_setup *setup;
	struct host *host; /* has seen each event before the feature does */
	const struct scope *scope;
	struct probe *probe; /* NULL in a replay */
	struct decide_context *decide; /* NULL unless the command is `run` */
	struct session *session;
	sd_event *loop;
};

/* Every function but start and event may be NULL. @state has state_size bytes, initially zero. */
struct feature {
	size_t state_size;
	/*
	 * Called before the first event. @env outlives @state. Logs any failure and returns -errno.
	 */
	int (*start)(void *state, const struct feature_env *env);
	/* Make decisions here, mostly at EVENT_TICK, so that a replay makes the same ones. */
	void (*event)(void *state, const struct event *event);
	/*
	 * Called before each tick, except in a replay. Runs the tracker's queries, whose results
	 * come as events. With @last, the counts must end up complete. Returns whether the feature
	 * wants fast ticks.
	 */
	bool (*poll)(void *state, bool last);
	int (*snapshot)(void *state, const struct snapshot_request *request,
			struct snapshot *snapshot);
	/* Called when env->decide->policy has changed. */
	void (*reload)(void *state);
	/*
	 * Called for each request to pause, once env->decide->paused is set. Returns as
	 * session_pause() does.
	 */
	size_t (*pause)(void *state, const char **path);
	/* Stops the feature's workers and frees what it holds. Also called after a failed start. */
	void (*stop)(void *state);
};

/* Ends the session with this exit status. */
void session_end(struct session *session, int status);
