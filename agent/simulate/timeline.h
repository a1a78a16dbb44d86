/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sorts accesses by time. A stream's reads become known only when it reaches its next window, so
 * the timeline spreads them over the time since its previous window. If they were replayed as one
 * burst, they would never compete for memory with other streams.
 */
#pragma once

#include "simulate/access.h"

struct timeline;

/* Returns NULL if out of memory. */
struct timeline *timeline_new(file_access_sink *sink, void *context);
void timeline_free(struct timeline *timeline);

/* Spreads the access over the interval, in pieces of @step_pages. Returns 0 or the sink's error. */
int timeline_add(struct timeline *timeline, const struct file_access *access, uint32_t step_pages,
		 uint64_t from_ns, uint64_t to_ns);

/* Sends the accesses still buffered to the sink. Returns 0 or the sink's error. */
int timeline_finish(struct timeline *timeline);
