/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Keeps windows from following a latency budget that swings. The budget is computed from the device
 * model, so each stall of the device lowers it for a moment. When it takes back growth that it has
 * allowed, windows are capped below the size that was taken back, for ever longer times.
 */
#include "decide/readahead/tuned.h"

/* A stall silences the neighbour too, so a cap outlasts it by this long. */
#define SILENCE_NS (2 * NS_PER_S)

/* How many share the budget. More of them get less each, however steady it is. */
static uint32_t streams_of(const struct tuning *tuning, const struct tuned_device *device)
{
	return MAX(device->waiting_streams, 1) +
	       budget_prefetch_claims(tuning->decide, device->host);
}

void budget_cap_review(struct tuning *tuning, struct tuned_device *device)
{
	struct budget_cap *cap = &device->budget_cap;

	if (budget_window_bytes(tuning->decide, device->host, BUDGET_READAHEAD, 1,
				LATENCY_BUDGET_AUTO) != UINT64_MAX)
		cap->neighbour_ns = tuning_now_ns(tuning);
	else if (!tuning_within(tuning, cap->neighbour_ns, SILENCE_NS))
		*cap = (struct budget_cap){ 0 };
}

uint32_t budget_cap_pages(const struct tuning *tuning, const struct tuned_device *device,
			  uint64_t budget_ns)
{
	const struct budget_cap *cap = &device->budget_cap;
	bool applies = backoff_holds(&cap->backoff, tuning_now_ns(tuning)) &&
		       budget_ns == cap->budget_ns && streams_of(tuning, device) >= cap->streams;

	return applies ? cap->pages : UINT32_MAX;
}

void budget_cap_note_growth(struct tuning *tuning, struct tuned_device *device, uint64_t budget_ns)
{
	struct budget_cap *cap = &device->budget_cap;

	if (!cap->neighbour_ns || budget_ns == LATENCY_BUDGET_OFF)
		return;
	/* A cap says nothing about another budget, or another number of shares. */
	if (budget_ns != cap->budget_ns || streams_of(tuning, device) != cap->streams)
		cap->backoff.until_ns = 0;
	cap->budget_ns = budget_ns;
	cap->streams = streams_of(tuning, device);
	cap->grew = true;
}

void budget_cap_note_shrink(struct tuning *tuning, struct tuned_device *device,
			    const struct budget_shrink *shrink)
{
	struct budget_cap *cap = &device->budget_cap;

	if (!cap->grew || shrink->budget_ns != cap->budget_ns ||
	    streams_of(tuning, device) > cap->streams)
		return;
	cap->grew = false;
	/* One deep stall must not cost the streams most of their window for long. */
	cap->pages =
		MAX(shrink->to_pages,
		    (uint32_t)device_round_window(howmany(UINT64_C(2) * shrink->from_pages, 3)));
	if (!backoff_holds(&cap->backoff, tuning_now_ns(tuning)))
		backoff_fail(&cap->backoff, tuning_now_ns(tuning), BACKOFF_EXPERIMENT_NS);
}
