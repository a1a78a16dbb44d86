/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/rate.h"

/*
 * A rate is averaged over at least this long. Otherwise a single window would look like a very high
 * rate.
 */
#define SHORTEST_SPAN_NS (100 * NS_PER_MS)

static void advance(struct rate *rate, uint64_t now_ns)
{
	uint64_t slots = minus(now_ns, rate->slot_ns) / NS_PER_S;

	if (!slots)
		return;
	rate->previous = slots == 1 ? rate->current : 0;
	rate->current = 0;
	rate->slot_ns += slots * NS_PER_S;
}

void rate_add(struct rate *rate, uint64_t now_ns, uint64_t amount)
{
	if (!rate->first_ns)
		rate->first_ns = rate->slot_ns = now_ns;
	advance(rate, now_ns);
	rate->current += amount;
}

void rate_add_part(struct rate *part, const struct rate *whole, uint64_t now_ns, uint64_t amount)
{
	if (!part->first_ns)
		*part = (struct rate){ .first_ns = whole->first_ns, .slot_ns = whole->slot_ns };
	rate_add(part, now_ns, amount);
}

uint64_t rate_per_s(const struct rate *rate, uint64_t now_ns)
{
	uint64_t span_ns = clamp_u64(minus(now_ns, rate->first_ns), SHORTEST_SPAN_NS, NS_PER_S);
	struct rate now = *rate;
	double left, per_s;

	advance(&now, now_ns);
	left = 1 - (double)minus(now_ns, now.slot_ns) / NS_PER_S;
	per_s = ((double)now.current + (double)now.previous * left) * NS_PER_S / (double)span_ns;
	return (uint64_t)MIN(per_s, (double)INT64_MAX);
}
