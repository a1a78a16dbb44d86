/* SPDX-License-Identifier: GPL-2.0-only */
/* Adds the names of pods and containers to a live event stream. A recording holds them already. */
#include "act/namer.h"
#include "session/feature.h"

struct containers_feature {
	struct probe *probe; /* NULL in a replay */
	struct namer namer;
};

static void emit(struct container_event *event, void *context)
{
	probe_emit(context, event, EVENT_CONTAINER, sizeof(*event));
}

static int start(void *state, const struct feature_env *env)
{
	struct containers_feature *feature = state;

	feature->probe = env->probe;
	feature->namer = (struct namer){ .emit = emit, .context = env->probe };
	return env->probe ?
		       namer_start(&feature->namer, env->loop, env->setup->options->host_root) :
		       0;
}

static void take_event(void *state, const struct event *event)
{
	const struct cgroup_event *cgroup = EVENT_AS(struct cgroup_event, event);
	struct containers_feature *feature = state;

	if (feature->probe && event->type == EVENT_CGROUP && cgroup)
		namer_add(&feature->namer, cgroup->cgroup_id, cgroup->path);
}

static bool poll_names(void *state, bool last)
{
	struct containers_feature *feature = state;

	return namer_poll(&feature->namer, last);
}

static void stop(void *state)
{
	struct containers_feature *feature = state;

	if (feature->probe)
		namer_stop(&feature->namer);
}

static const struct feature containers_feature = {
	.state_size = sizeof(struct containers_feature),
	.start = start,
	.event = take_event,
	.poll = poll_names,
	.stop = stop,
};
REGISTER(features, containers_feature);
