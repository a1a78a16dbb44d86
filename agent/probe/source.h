/* SPDX-License-Identifier: GPL-2.0-only */
/* A source of events: its hooks, and whatever it adds from user space. */
#pragma once

#include "events.h"
#include "probe/hooks.h"

struct probe;
struct probe_setup;

/* Added with REGISTER(sources, ...), beside its hook sets. Every function may be NULL. */
struct probe_source {
	const char *name;
	const char *purpose; /* completes "pagepilot cannot ..." */
	bool required; /* else the agent carries on without it */
	bool on_request; /* loaded, but attached only by probe_enable() */
	bool (*wanted)(const struct probe_setup *setup);
	/* Called before the sink for each ring record, to send its device and cgroup first. */
	void (*introduce)(struct probe *probe, const struct event *event);
	/* These run even if no hook set fits. state is state_size zeroed bytes. */
	void (*tick)(struct probe *probe, void *state, bool last);
	void (*stop)(void *state);
	size_t state_size;
};
