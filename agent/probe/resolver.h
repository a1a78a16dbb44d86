/* SPDX-License-Identifier: GPL-2.0-only */
/* Runs device_resolve() in a child process, so that a hung file system holds up nothing else. */
#pragma once

#include <systemd/sd-event.h>

#include "probe/device.h"

struct resolver;

struct resolver_client {
	/*
	 * Returns the path at @index, or NULL past the last one. The paths must not change until
	 * done() is called or the lookups are restarted.
	 */
	const char *(*path)(size_t index, void *context);
	/* count is as device_resolve() returns it, or -ETIMEDOUT while the lookup hangs. */
	void (*answer)(size_t index, const char (*bdis)[EVENT_BDI_BYTES], int count, void *context);
	void (*done)(void *context);
	void *context;
};

/* Returns a resolver for resolver_free(), or NULL without memory. */
struct resolver *resolver_new(sd_event *loop, const struct resolver_client *client);
/* Kills any running lookup and frees @resolver, which may be NULL. */
void resolver_free(struct resolver *resolver);

/*
 * Starts looking up every path, cancelling any earlier round. With no paths, calls done() at once.
 */
void resolver_start(struct resolver *resolver);
bool resolver_is_busy(const struct resolver *resolver);
