/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/readahead/bystanders.h"

/* Long enough for that many waits behind the deepest queue on a slow disk. */
#define RECENT_NS NS_PER_S

void bystanders_note(struct bystanders *bystanders, uint32_t pid, uint64_t now_ns)
{
	struct bystander_wait *oldest = bystanders->waits, *oldest_own = NULL;
	uint32_t own = 0;

	for (size_t i = 0; i < ARRAY_SIZE(bystanders->waits); i++) {
		struct bystander_wait *wait = &bystanders->waits[i];

		if (wait->time_ns < oldest->time_ns)
			oldest = wait;
		if (wait->pid != pid)
			continue;
		own++;
		if (!oldest_own || wait->time_ns < oldest_own->time_ns)
			oldest_own = wait;
	}
	if (oldest_own && own >= BYSTANDER_WAITS)
		oldest = oldest_own;
	*oldest = (struct bystander_wait){ now_ns, pid };
}

bool bystanders_wait(const struct bystanders *bystanders, uint32_t pid, uint64_t since_ns,
		     uint64_t now_ns)
{
	uint32_t waits = 0;

	for (size_t i = 0; i < ARRAY_SIZE(bystanders->waits); i++) {
		const struct bystander_wait *wait = &bystanders->waits[i];

		waits += wait->time_ns > since_ns && wait->pid != pid &&
			 minus(now_ns, wait->time_ns) < RECENT_NS;
	}
	return waits >= BYSTANDER_WAITS;
}
