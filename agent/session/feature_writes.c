/* SPDX-License-Identifier: GPL-2.0-only */
/* Writes: tracking for the viewers; write-behind under `run`, while the policy has any. */
#include <string.h>

#include "act/dirty_limit.h"
#include "session/feature.h"
#include "session/write_polling.h"
#include "util/log.h"

/* A daemon's observation never ends, so it lets go of streams that are idle and clean. */
#define DAEMON_MEMORY_NS (60 * NS_PER_S)

struct writes_feature {
	const struct feature_env *env;
	struct writes writes;
	struct write_lanes lanes;
	struct write_visits visits;
};

static const struct throttle_hands hands = { dirty_limit_set, dirty_limit_check,
					     dirty_limit_reset };

static void on_changed(void *context, struct write_stream *stream,
		       const struct write_sighting *sighting)
{
	struct writes_feature *feature = context;

	if (feature->env->steering && write_lanes_changed(&feature->lanes, stream, sighting))
		write_visits_wake(&feature->visits);
}

static void on_forgotten(void *context, struct write_stream *stream)
{
	struct writes_feature *feature = context;

	write_lanes_forget(&feature->lanes, stream);
	if (feature->env->probe)
		write_visitor_forget(&feature->visits.visitor, stream->node.key);
}

/* The hook costs every writer on the machine a little, so a daemon has it only when it acts. */
static void attach_as_needed(const struct feature_env *env)
{
	if (env->probe)
		probe_enable(env->probe, WRITES_SOURCE,
			     !env->steering || policy_has_write_behind(env->steering->policy));
}

static int start(void *state, const struct feature_env *env)
{
	struct writes_feature *feature = state;
	struct steering *steering = env->steering;
	int err = 0;

	feature->env = env;
	writes_init(&feature->writes, env->host, steering ? DAEMON_MEMORY_NS : UINT64_MAX,
		    &(struct write_listener){ on_changed, on_forgotten, feature });
	write_lanes_init(&feature->lanes, steering, &hands);
	feature->visits.writes = &feature->writes;
	feature->visits.lanes = steering ? &feature->lanes : NULL;
	if (env->probe)
		write_visitor_init(&feature->visits.visitor, env->probe);
	if (steering && steering->workers)
		err = write_visits_start_pacing(&feature->visits, env->loop, steering->workers);
	if (err)
		log_error("cannot set up write-behind: %s", strerror(-err));
	else
		attach_as_needed(env);
	return err;
}

static void take_event(void *state, const struct event *event)
{
	struct writes_feature *feature = state;

	writes_event(&feature->writes, event);
	if (event->type == EVENT_TICK)
		write_lanes_tick(&feature->lanes);
}

static bool poll_kernel(void *state, bool last)
{
	return write_visits_poll(&((struct writes_feature *)state)->visits, last);
}

static int add_to_snapshot(void *state, const struct snapshot_request *request,
			   struct snapshot *snapshot)
{
	return writes_snapshot(&((struct writes_feature *)state)->writes, request, snapshot);
}

static void reload(void *state)
{
	struct writes_feature *feature = state;

	write_lanes_reload(&feature->lanes);
	/* A smaller window makes streams due without their writing anything. */
	if (feature->visits.timer)
		write_visits_wake(&feature->visits);
	attach_as_needed(feature->env);
}

static void stop(void *state)
{
	struct writes_feature *feature = state;

	write_visits_release(&feature->visits);
	write_lanes_release(&feature->lanes);
	writes_release(&feature->writes);
}

static const struct feature writes = {
	.state_size = sizeof(struct writes_feature),
	.start = start,
	.event = take_event,
	.poll = poll_kernel,
	.snapshot = add_to_snapshot,
	.reload = reload,
	.stop = stop,
};
REGISTER(features, writes);
