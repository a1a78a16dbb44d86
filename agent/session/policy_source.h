/* SPDX-License-Identifier: GPL-2.0-only */
/* Loads the policy that a command's options name, and keeps it up to date for the daemon. */
#pragma once

#include <systemd/sd-event.h>

#include "policy/policy.h"
#include "session/options.h"

/*
 * Loads --config-dir and --set, and binds the [device] and [file] paths, which can block on a hung
 * file system. Logs any failure or warning, and returns the exit status.
 */
int policy_source_load(const struct options *options, struct policy **policy);

struct policy_source;

/*
 * Called after a reload, and when a [device] path has come to name other devices. The callee must
 * stop using the policy that it had before.
 */
typedef void policy_changed_fn(const struct policy *policy, void *context);

/*
 * Takes ownership of @policy, on failure too. From then on SIGHUP or an update of a ConfigMap's
 * volume reloads it, and its [device] paths are looked up again, outside the event loop, after each
 * mount and every few seconds. Returns 0 or -errno.
 */
int policy_source_watch(sd_event *loop, const struct options *options, struct policy *policy,
			policy_changed_fn *changed, void *context, struct policy_source **source);
void policy_source_free(struct policy_source *source);

/* Whether the last reload was refused, so that the files differ from the policy in force. */
bool policy_source_is_stale(const struct policy_source *source);
