/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/swap/rules.h"

#include <stdio.h>

#include "model/swap_window.h"

/*
 * The shortest measuring period. It spans several bursts of reclaim, and still allows two trials in
 * 2 s.
 */
#define PERIOD_NS (500 * NS_PER_MS)
/*
 * A period needs this many windows. With fewer, chance alone changes a share by more than a tenth.
 */
#define PERIOD_WINDOWS 100
/*
 * The value is never lowered to 0. That would turn readahead off, leaving no hits to show when it
 * would help again.
 */
#define SMALLEST_AUTO 1

/* A raise is tried only if this share of the pages came in windows that the limit cut short. */
#define CAPPED_SHARE 0.5
/* A raise is tried, and kept, only if the machine also uses this share of its swap readahead. */
#define GOOD_HIT_RATE 0.6
/*
 * A kept raise is undone only at thresholds well below the two above, so that a steady workload
 * does not make the value oscillate.
 */
#define OBSOLETE_SHARE 0.1
#define POOR_HIT_RATE (GOOD_HIT_RATE / 2)
/* A lower value is tried when this share of all that was read went unused. */
#define WASTED_SHARE 0.33

/*
 * Doubling the limit should nearly halve the major faults for each page used. A raise is undone
 * unless they fall to at most this share of what they were.
 */
#define FEWER_WAITS 0.85
/* Random swap-ins queue behind larger windows. A raise must leave them this share of their rate. */
#define NEIGHBOURS_SLOWED 0.75
/*
 * If the rate of random swap-ins falls below this share, their process must have stopped swapping:
 * no queue of 32-page windows slows them that much. The raise is then not blamed.
 */
#define NEIGHBOURS_GONE 0.2

static double ratio(double top, double bottom)
{
	return bottom > 0 ? top / bottom : 0;
}

static double per_s(const struct swap_totals *period, uint64_t count)
{
	return ratio((double)count * NS_PER_S, (double)period->time_ns);
}

static double hit_rate(const struct swap_totals *period)
{
	return MIN(1, ratio((double)period->machine_hits, (double)period->machine_readahead_pages));
}

static double wasted_share(const struct swap_totals *period)
{
	return MIN(1, ratio((double)minus(period->machine_readahead_pages, period->machine_hits),
			    (double)MAX(period->machine_pages, period->machine_readahead_pages)));
}

static double waits_per_page(const struct swap_totals *period)
{
	return ratio((double)period->windows, (double)period->used_pages);
}

struct swap_totals swap_period(const struct swap_totals *from, const struct swap_totals *to)
{
	struct swap_totals period = {
		.time_ns = to->time_ns - from->time_ns,
		.windows = to->windows - from->windows,
		.pages = to->pages - from->pages,
		.readahead_pages = to->readahead_pages - from->readahead_pages,
		.used_pages = to->used_pages - from->used_pages,
		.capped_pages = to->capped_pages - from->capped_pages,
		.lone_windows = to->lone_windows - from->lone_windows,
		.machine_pages = to->machine_pages - from->machine_pages,
		.machine_readahead_pages =
			to->machine_readahead_pages - from->machine_readahead_pages,
		.machine_hits = to->machine_hits - from->machine_hits,
	};

	for (size_t order = 0; order < SWAP_ORDERS; order++)
		period.pages_by_order[order] =
			to->pages_by_order[order] - from->pages_by_order[order];
	return period;
}

bool swap_period_is_complete(const struct swap_totals *period)
{
	return period->time_ns >= PERIOD_NS && period->windows >= PERIOD_WINDOWS;
}

/* The page-cluster that fits the window which the kernel picks after an average number of hits. */
static uint32_t value_for_hits(const struct swap_totals *period)
{
	double hits = ratio((double)period->readahead_pages * hit_rate(period),
			    (double)(period->windows - period->pages_by_order[0]));

	return swap_order(swap_window_pages((uint32_t)(hits + 0.5), false, 0, SWAP_IN_PAGES_MAX));
}

uint32_t swap_propose(const struct swap_totals *period, uint32_t page_cluster,
		      char reason[SWAP_SENTENCE_BYTES])
{
	double capped = ratio((double)period->capped_pages, (double)period->pages);

	if (page_cluster < SWAP_LARGEST_AUTO && capped >= CAPPED_SHARE) {
		if (!page_cluster) {
			snprintf(reason, SWAP_SENTENCE_BYTES,
				 "%.0f%% of swap-ins are next to the one before", 100 * capped);
			return 1;
		}
		if (hit_rate(period) >= GOOD_HIT_RATE) {
			snprintf(
				reason, SWAP_SENTENCE_BYTES,
				"%.0f%% of swap readahead is used, and the limit of %u pages holds back %.0f%% of swap-ins",
				100 * hit_rate(period), swap_window_max_pages(page_cluster),
				100 * capped);
			return page_cluster + 1;
		}
	}
	if (page_cluster <= SMALLEST_AUTO || wasted_share(period) < WASTED_SHARE)
		return page_cluster;
	snprintf(reason, SWAP_SENTENCE_BYTES, "%.0f%% of what is swapped in goes unused",
		 100 * wasted_share(period));
	return (uint32_t)clamp_u64(value_for_hits(period), SMALLEST_AUTO, page_cluster - 1);
}

static bool neighbours_were_slowed(const struct swap_totals *before,
				   const struct swap_totals *after)
{
	double share =
		ratio(per_s(after, after->lone_windows), per_s(before, before->lone_windows));

	return before->lone_windows >= PERIOD_WINDOWS && share < NEIGHBOURS_SLOWED &&
	       share > NEIGHBOURS_GONE;
}

const char *swap_side_effect(const struct swap_totals *before, const struct swap_totals *after,
			     bool raised)
{
	if (!raised)
		return wasted_share(after) >= wasted_share(before) ? "as much went unused" : NULL;
	if (hit_rate(after) < GOOD_HIT_RATE)
		return "too much readahead went unused";
	if (waits_per_page(after) > FEWER_WAITS * waits_per_page(before))
		return "programs waited as often";
	return neighbours_were_slowed(before, after) ? "random swap-ins were held up" : NULL;
}

void swap_describe_trial(const struct swap_totals *before, const struct swap_totals *after,
			 double speed, const char *failure, char result[SWAP_SENTENCE_BYTES])
{
	snprintf(result, SWAP_SENTENCE_BYTES,
		 "%s%s%.2fx as fast, %.0f -> %.0f waits per 1000 pages, %.0f%% hits", failure ?: "",
		 failure ? ": " : "", speed, 1000 * waits_per_page(before),
		 1000 * waits_per_page(after), 100 * hit_rate(after));
}

const char *swap_raise_is_obsolete(const struct swap_totals *period, uint32_t original)
{
	uint64_t larger_pages = 0;

	for (uint64_t order = (uint64_t)original + 1; order < SWAP_ORDERS; order++)
		larger_pages += period->pages_by_order[order];
	if ((double)larger_pages < OBSOLETE_SHARE * (double)period->pages)
		return "swap-ins no longer come in long runs";
	return hit_rate(period) < POOR_HIT_RATE ? "most swap readahead now goes unused" : NULL;
}
