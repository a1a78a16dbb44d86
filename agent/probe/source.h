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
	bool required; /* if false, the agent carries on when the source cannot work */
	bool on_request; /* loaded, but attached only by probe_enable() */
	bool (*wanted)(const struct probe_setup *setup);
	/*
	 * Called for each ring record before the sink gets it, so that the source can first send
	 * the device and cgroup that the record refers to.
	 */
	void (*introduce)(struct probe *probe, const struct event *event);
	/*
	 * tick and stop run even if no hook set fits. @state has state_size bytes, initially zero.
	 */
	void (*tick)(struct probe *probe, void *state, bool last);
	void (*stop)(void *state);
	size_t state_size;
};
