/* SPDX-License-Identifier: GPL-2.0-only */
/* The swap feature. It always tracks swap-ins, and under `run` also tunes vm.page-cluster. */
#include <errno.h>

#include "act/knob.h"
#include "decide/swap/tuning.h"
#include "probe/swap_areas.h"
#include "session/feature.h"
#include "session/swap_check.h"
#include "util/log.h"

/* A daemon's observation never ends, so it forgets processes that have stopped swapping. */
#define DAEMON_MEMORY_NS (300 * NS_PER_S)

struct swap_feature {
	struct swap swap;
	struct swap_tuning tuning;
	struct swap_check check;
	struct swap_locator *locator; /* NULL in a replay */
};

static const struct swap_ops ops = { knob_set, knob_reset, knob_check };

static int start(void *state, const struct feature_env *env)
{
	struct swap_feature *feature = state;

	swap_init(&feature->swap, env->host, env->decide ? DAEMON_MEMORY_NS : UINT64_MAX);
	feature->tuning =
		(struct swap_tuning){ .decide = env->decide, .swap = &feature->swap, .ops = &ops };
	if (!env->probe)
		return 0;
	feature->check = (struct swap_check){ .host = env->host, .scope = env->scope };
	feature->locator = swap_locator_new(env->probe, env->loop);
	if (feature->locator)
		return 0;
	log_error("out of memory");
	return -ENOMEM;
}

static void take_event(void *state, const struct event *event)
{
	struct swap_feature *feature = state;

	swap_event(&feature->swap, event);
	if (feature->locator)
		swap_check_event(&feature->check, event);
	if (feature->tuning.decide)
		swap_tuning_event(&feature->tuning, event);
}

static bool poll_kernel(void *state, bool last)
{
	struct swap_feature *feature = state;

	if (last)
		swap_check_hasten(&feature->check);
	else
		swap_locator_update(feature->locator, feature->swap.state.generation);
	return false;
}

static int add_to_snapshot(void *state, const struct snapshot_request *request UNUSED,
			   struct snapshot *snapshot)
{
	return swap_snapshot(&((struct swap_feature *)state)->swap, snapshot);
}

static void stop(void *state)
{
	struct swap_feature *feature = state;

	swap_locator_free(feature->locator);
	swap_release(&feature->swap);
}

static const struct feature swap = {
	.state_size = sizeof(struct swap_feature),
	.start = start,
	.event = take_event,
	.poll = poll_kernel,
	.snapshot = add_to_snapshot,
	.stop = stop,
};
REGISTER(features, swap);
