/* SPDX-License-Identifier: GPL-2.0-only */
/* Prefetch across files, under `run`. */
#include "act/tree_fetcher.h"
#include "session/feature.h"

struct trees_feature {
	struct trees trees;
	struct tree_fetcher fetcher;
};

static int start(void *state, const struct feature_env *env)
{
	struct trees_feature *feature = state;

	feature->trees.decide = env->decide;
	if (env->decide && env->decide->workers) {
		tree_fetcher_init(&feature->fetcher, &feature->trees, env->decide->workers);
		feature->trees.actor = &feature->fetcher.actor;
	}
	return 0;
}

static void take_event(void *state, const struct event *event)
{
	struct trees_feature *feature = state;

	if (feature->trees.decide)
		trees_event(&feature->trees, event);
}

/* A worker gets its limits at each tick, also while its walker no longer misses. */
static bool is_serving(void *state, bool last UNUSED)
{
	const struct trees_feature *feature = state;

	return feature->trees.served;
}

static int add_to_snapshot(void *state, const struct snapshot_request *request UNUSED,
			   struct snapshot *snapshot)
{
	const struct trees_feature *feature = state;

	snapshot->deferred_prefetches += feature->trees.deferred;
	return 0;
}

static void reload(void *state)
{
	struct trees_feature *feature = state;

	trees_follow_policy(&feature->trees);
}

static void stop(void *state)
{
	struct trees_feature *feature = state;

	trees_release(&feature->trees);
}

static const struct feature trees = {
	.state_size = sizeof(struct trees_feature),
	.start = start,
	.event = take_event,
	.poll = is_serving,
	.snapshot = add_to_snapshot,
	.reload = reload,
	.stop = stop,
};
REGISTER(features, trees);
