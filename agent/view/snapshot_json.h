/* SPDX-License-Identifier: GPL-2.0-only */
/* A snapshot as JSON: the output of `report --json`, and what the control socket carries. */
#pragma once

#include "track/snapshot.h"

/* Fields may be added within a version. None is ever removed, renamed or given a new meaning. */
#define SNAPSHOT_JSON_VERSION 1

/*
 * Returns valid UTF-8, on one line unless @pretty, for the caller to free; NULL if out of memory.
 */
char *snapshot_to_json(const struct snapshot *snapshot, bool pretty);

/* Returns 0, -EBADMSG, -EPROTONOSUPPORT for another version, or -ENOMEM. */
int snapshot_from_json(const char *text, size_t length, struct snapshot **snapshot);

struct json_object;

/* For `doctor`: adds the kernel, the devices' settings and the findings. Returns 0 or -ENOMEM. */
int snapshot_put_settings(struct json_object *document, const struct snapshot *snapshot);

/* Returns one line of `trace --json`, for the caller to free; NULL if out of memory. */
char *window_to_json(const struct snapshot_file *file, const struct container_names *names,
		     const struct window_row *row);
