/* SPDX-License-Identifier: GPL-2.0-only */
/* The files that would be prefetched for if there were a place, and how fast each reads unaided. */
#pragma once

#include "track/rate.h"
#include "util/table.h"

struct waitlist {
	struct table files;
	uint64_t arrivals;
};

/* Notes that the file has just read bytes while waiting. Returns its bytes per second. */
uint64_t waitlist_note(struct waitlist *waitlist, uint64_t file_id, uint64_t bytes,
		       uint64_t now_ns);
void waitlist_leave(struct waitlist *waitlist, uint64_t file_id);
void waitlist_release(struct waitlist *waitlist);
