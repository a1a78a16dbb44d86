/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/waitlist.h"

/* A full list drops its oldest file, which is added again at its next miss if it still waits. */
#define WAITERS_MAX 1024

struct waiter {
	struct table_node node; /* the key is the file's */
	struct rate rate;
};

uint64_t waitlist_note(struct waitlist *waitlist, uint64_t file_id, uint64_t bytes, uint64_t now_ns)
{
	struct waiter *waiter = table_find(&waitlist->files, file_id);

	if (!waiter) {
		if (table_count(&waitlist->files) >= WAITERS_MAX)
			table_delete(&waitlist->files, table_first(&waitlist->files));
		waiter = table_add(&waitlist->files, file_id, sizeof(*waiter));
		waitlist->arrivals++;
	}
	if (!waiter)
		return 0;
	rate_add(&waiter->rate, now_ns, bytes);
	return rate_per_s(&waiter->rate, now_ns);
}

void waitlist_leave(struct waitlist *waitlist, uint64_t file_id)
{
	struct waiter *waiter = table_find(&waitlist->files, file_id);

	if (waiter)
		table_delete(&waitlist->files, waiter);
}

void waitlist_release(struct waitlist *waitlist)
{
	table_clear(&waitlist->files);
}
