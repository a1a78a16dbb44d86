/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A feature wires one concern (reads, writes, swap) from its events through its tracker to its
 * decisions. Each is a file cmd/feature_NAME.c that ends with REGISTER(features, ...).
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

/* Every function but start and event may be NULL. state is state_size zeroed bytes. */
struct feature {
	size_t state_size;
	/* Before the first event. env outlives the state. Logs any failure and returns -errno. */
	int (*start)(void *state, const struct feature_env *env);
	/* Decisions are made here, mostly at EVENT_TICK, so that a replay makes the same. */
	void (*event)(void *state, const struct event *event);
	/*
	 * Live only, before each tick: asks the kernel whatever the tracker needs, to be answered
	 * by events. With last set, the counts must be complete. Returns whether it wants fast
	 * ticks.
	 */
	bool (*poll)(void *state, bool last);
	int (*snapshot)(void *state, const struct snapshot_request *request,
			struct snapshot *snapshot);
	/* steering->policy has changed. */
	void (*reload)(void *state);
	/* Stops its workers and frees what it holds; also after a failed start. */
	void (*stop)(void *state);
};

/* Ends the session with this exit status. */
void session_end(struct session *session, int status);
