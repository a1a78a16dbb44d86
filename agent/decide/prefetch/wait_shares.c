/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/prefetch/wait_shares.h"

#define PROCESSES_MAX 1024
/*
 * The sums are halved whenever they cover more than this. They restart from zero if the process
 * goes this long without a wait.
 */
#define SPAN_NS NS_PER_S
#define IO_BOUND_SHARE 4
/*
 * The waits needed to call a process I/O-bound. Fewer may be a single lookup descending a B-tree.
 */
#define FEWEST_WAITS 8

struct wait_share {
	struct table_node node; /* the key is the pid */
	uint64_t last_ns;
	uint64_t elapsed_ns;
	uint64_t wait_ns;
	uint64_t waits;
};

void wait_shares_add(struct table *shares, uint32_t pid, uint64_t wait_ns, uint64_t time_ns)
{
	struct wait_share *share = table_find(shares, pid);
	uint64_t gap_ns;

	if (!share && table_count(shares) >= PROCESSES_MAX)
		table_delete(shares, table_first(shares));
	share = share ?: table_add(shares, pid, sizeof(*share));
	if (!share)
		return;
	gap_ns = minus(time_ns, share->last_ns);
	if (gap_ns > SPAN_NS) {
		gap_ns = share->elapsed_ns = share->wait_ns = share->waits = 0;
	} else if (share->elapsed_ns > SPAN_NS) {
		share->elapsed_ns /= 2;
		share->wait_ns /= 2;
	}
	share->last_ns = MAX(share->last_ns, time_ns);
	share->elapsed_ns += gap_ns;
	share->wait_ns += wait_ns;
	share->waits++;
}

bool wait_shares_is_io_bound(const struct table *shares, uint32_t pid)
{
	const struct wait_share *share = table_find(shares, pid);

	return share && share->waits >= FEWEST_WAITS &&
	       share->wait_ns * IO_BOUND_SHARE >= share->elapsed_ns;
}
