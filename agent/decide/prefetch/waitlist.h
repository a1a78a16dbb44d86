/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The files that are waiting for a free prefetch slot, and how fast each is read without prefetch.
 */
#pragma once

#include "track/rate.h"
#include "util/table.h"

struct waitlist {
	struct table files;
	uint64_t arrivals;
};

/* Records that @bytes of the waiting file have just been read. Returns its bytes per second. */
uint64_t waitlist_note(struct waitlist *waitlist, uint64_t file_id, uint64_t bytes,
		       uint64_t now_ns);
void waitlist_leave(struct waitlist *waitlist, uint64_t file_id);
void waitlist_release(struct waitlist *waitlist);
