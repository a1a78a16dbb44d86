/* SPDX-License-Identifier: GPL-2.0-only */
/* Reads: tracking always; window tuning and prefetch under `run`. */
#include <stdlib.h>

#include "cmd/feature.h"
#include "cmd/read_visits.h"

/* A daemon's observation never ends, so there a file is thrashing only if it did of late. */
#define DAEMON_RECENT_NS (60 * NS_PER_S)

struct reads_feature {
	const struct feature_env *env;
	struct reads reads;
	struct read_visits visits;
};

static uint64_t recent_ns(const struct reads_feature *feature)
{
	return feature->env->steering ? DAEMON_RECENT_NS : UINT64_MAX;
}

static void on_window(void *context, struct read_file *file,
		      const struct window_event *window UNUSED, const struct step *step UNUSED,
		      const struct window_row *row)
{
	struct reads_feature *feature = context;
	const struct session_setup *setup = feature->env->setup;
	struct snapshot_file described;

	if (!setup->window || !row->size_bytes)
		return;
	reads_describe(&feature->reads, file, recent_ns(feature), &described);
	if (setup->window(&described, row, setup->context) < 0)
		session_end(feature->env->session, EXIT_FAILURE);
}

static void on_forgotten(void *context, uint64_t file_id, uint64_t inode_id, bool last_of_inode)
{
	struct reads_feature *feature = context;

	if (!feature->env->probe)
		return;
	visitor_forget_file(&feature->visits.visitor, file_id);
	if (last_of_inode)
		visitor_forget_inode(&feature->visits.visitor, inode_id);
}

static int start(void *state, const struct feature_env *env)
{
	struct reads_feature *feature = state;

	feature->env = env;
	reads_init(&feature->reads, env->host,
		   &(struct read_listener){ on_window, on_forgotten, feature });
	feature->visits.reads = &feature->reads;
	if (env->probe)
		visitor_init(&feature->visits.visitor, env->probe);
	return 0;
}

static void take_event(void *state, const struct event *event)
{
	struct reads_feature *feature = state;

	reads_event(&feature->reads, event);
}

static bool poll_kernel(void *state, bool last)
{
	struct reads_feature *feature = state;

	return read_visits_poll(&feature->visits, last);
}

static int add_to_snapshot(void *state, const struct snapshot_request *request,
			   struct snapshot *snapshot)
{
	struct reads_feature *feature = state;

	return reads_snapshot(&feature->reads, request, recent_ns(feature), snapshot);
}

static void stop(void *state)
{
	struct reads_feature *feature = state;

	reads_release(&feature->reads);
}

static const struct feature reads = {
	.state_size = sizeof(struct reads_feature),
	.start = start,
	.event = take_event,
	.poll = poll_kernel,
	.snapshot = add_to_snapshot,
	.stop = stop,
};
REGISTER(features, reads);
