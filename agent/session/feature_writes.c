/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The writes feature. It tracks writers for the commands that only observe. Under `run` it does
 * write-behind, if the policy turns that on anywhere.
 */
#include <string.h>

#include "act/dirty_limit.h"
#include "session/feature.h"
#include "session/write_polling.h"
#include "util/log.h"

/* A daemon's observation never ends, so it forgets streams that are idle and clean. */
#define DAEMON_MEMORY_NS (60 * NS_PER_S)

struct writes_feature {
	const struct feature_env *env;
	struct writes writes;
	struct write_queues queues;
	struct write_polling polling;
};

static const struct throttle_ops ops = { dirty_limit_set, dirty_limit_check, dirty_limit_reset };

static void on_changed(void *context, struct write_stream *stream,
		       const struct write_observation *observation)
{
	struct writes_feature *feature = context;

	if (feature->env->decide && write_queues_changed(&feature->queues, stream, observation))
		write_polling_wake(&feature->polling);
}

static void on_forgotten(void *context, struct write_stream *stream)
{
	struct writes_feature *feature = context;

	write_queues_forget(&feature->queues, stream);
	if (feature->env->probe)
		write_querier_forget(&feature->polling.querier, stream->node.key);
}

/*
 * The hook costs every writer on the machine a little, so `run` attaches it only for write-behind.
 */
static void attach_as_needed(const struct feature_env *env)
{
	if (env->probe)
		probe_enable(env->probe, WRITES_SOURCE,
			     !env->decide ||
				     policy_has_write_behind(decide_loaded_policy(env->decide)));
}

static int start(void *state, const struct feature_env *env)
{
	struct writes_feature *feature = state;
	struct decide_context *decide = env->decide;
	int err = 0;

	feature->env = env;
	writes_init(&feature->writes, env->host, decide ? DAEMON_MEMORY_NS : UINT64_MAX,
		    &(struct write_listener){ on_changed, on_forgotten, feature });
	write_queues_init(&feature->queues, decide, &ops);
	feature->polling.writes = &feature->writes;
	feature->polling.queues = decide ? &feature->queues : NULL;
	if (env->probe)
		write_querier_init(&feature->polling.querier, env->probe);
	if (decide && decide->workers)
		err = write_polling_start_pacing(&feature->polling, env->loop, decide->workers);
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
		write_queues_tick(&feature->queues);
}

static bool poll_kernel(void *state, bool last)
{
	struct writes_feature *feature = state;

	if (feature->env->decide && feature->env->decide->paused)
		flushers_stop_idle(&feature->polling.flushers);
	return write_polling_run(&feature->polling, last);
}

static int add_to_snapshot(void *state, const struct snapshot_request *request,
			   struct snapshot *snapshot)
{
	return writes_snapshot(&((struct writes_feature *)state)->writes, request, snapshot);
}

static void reload(void *state)
{
	struct writes_feature *feature = state;

	write_queues_reload(&feature->queues);
	/* Run the pacing loop now: a smaller window can make a stream due without any new write. */
	if (feature->polling.timer)
		write_polling_wake(&feature->polling);
	attach_as_needed(feature->env);
}

static void stop(void *state)
{
	struct writes_feature *feature = state;

	write_polling_release(&feature->polling);
	write_queues_release(&feature->queues);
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
