/* SPDX-License-Identifier: GPL-2.0-only */
/* Looks up paths in a child process, so that a hung file system holds up nothing else. */
#pragma once

#include <systemd/sd-event.h>

#include "probe/device.h"

struct resolver;

struct resolver_answer {
	int result; /* not negative, or -errno; -ETIMEDOUT while the lookup hangs */
	union {
		char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
		char path[PATH_MAX];
		bool matched[PATH_MAX];
	};
};

struct resolver_client {
	/*
	 * Returns the path at @index, or NULL past the last one. The paths must not change until
	 * done() is called or the lookups are restarted.
	 */
	const char *(*path)(size_t index, void *context);
	/* Runs in the child process, and fills @answer. */
	void (*look_up)(size_t index, struct resolver_answer *answer, void *context);
	void (*answer)(size_t index, const struct resolver_answer *answer, void *context);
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
