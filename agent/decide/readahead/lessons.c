/* SPDX-License-Identifier: GPL-2.0-only */
/* What a device remembers of its trials: what is proven, what has failed, and when to try again. */
#include "decide/readahead/speedup.h"
#include "decide/readahead/tuned.h"

/* What failed is tried again after this, four times later after each failure, up to an hour. */
#define FIRST_RETRY_NS (15 * NS_PER_S)
#define RETRY_STEPS_MAX 4
/* Long enough for a stall to pass, such as a cgroup's first reclaim. */
#define STALL_NS NS_PER_S
/* Streams have stopped arriving if none has for about as long as a trial takes. */
#define ARRIVALS_NS (500 * NS_PER_MS)

/*
 * Something else may have slowed the machine just as a change was on trial. If the readers are no
 * faster now that it has been undone, the verdict was wrong, and the change gets one more trial.
 */
void lessons_hear_appeal(struct tuned_device *device)
{
	struct barrier *barrier = &device->lessons[device->trial_shared].growth;
	bool grew = device->kind == TRIAL_GROW;
	struct speedup gain = { 0 };
	struct tuned_file *tuned;
	bool upheld;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (!grew || !tuned->by_jumps)
			speedup_add(&gain, tuned->baseline, tuned->rejected, 1);
	upheld = gain.weight > 0 && speedup_factor(&gain) >= (grew ? CLEAR_FACTOR : TOLERATED_LOSS);
	TAILQ_FOREACH(tuned, &device->files, list) {
		if (upheld && !grew && tuned->rejected.samples && tuned->failures == 1)
			tuned->shrink_after_ns = 0;
		tuned->rejected = (struct meter){ 0 };
	}
	if (upheld && grew && !device->trial_shared && !barrier->appealed) {
		barrier->appealed = true;
		barrier->until_ns = 0;
	}
}

uint64_t lessons_retry_ns(const struct tuning *tuning, uint32_t *failures)
{
	uint32_t steps = MIN(*failures, RETRY_STEPS_MAX);

	++*failures;
	return tuning_now_ns(tuning) + (FIRST_RETRY_NS << 2 * steps);
}

/*
 * What failed for one stream says nothing of sixteen. But a count that swings to and fro must not
 * start the trials over each time, and one that is still rising would spoil the next verdict too.
 */
void lessons_follow_load(const struct tuning *tuning, struct tuned_device *device)
{
	struct lessons *lessons = &device->lessons[device->trial_shared];
	uint32_t streams = MAX(device->streams, 1);

	if (streams <= 3 * lessons->barrier_streams && 3 * streams >= lessons->barrier_streams)
		return;
	if (lessons->growth.failures && tuning_within(tuning, device->streams_rose_ns, ARRIVALS_NS))
		return;
	if (streams <= 3 * lessons->most_streams) {
		if (tuning_now_ns(tuning) < lessons->forgetting.until_ns)
			return;
		lessons->forgetting.until_ns =
			lessons_retry_ns(tuning, &lessons->forgetting.failures);
	}
	lessons->growth = lessons->yield = (struct barrier){ 0 };
	lessons->barrier_streams = streams;
	lessons->most_streams = MAX(lessons->most_streams, streams);
}

static void bar(const struct tuning *tuning, struct barrier *barrier, uint32_t pages)
{
	barrier->pages = pages;
	barrier->until_ns = lessons_retry_ns(tuning, &barrier->failures);
}

/* Gains level off. A clear loss straight after one is more often the machine's stall than the size.
 */
static void doubt_a_sudden_loss(const struct tuning *tuning, struct lessons *lessons, uint32_t from,
				double gain)
{
	if (lessons->growth.appealed || from != lessons->stream_pages || gain * CLEAR_FACTOR > 1)
		return;
	lessons->growth.appealed = true;
	lessons->growth.until_ns = tuning_now_ns(tuning) + STALL_NS;
}

void lessons_learn(struct tuning *tuning, struct tuned_device *device, bool kept, double gain)
{
	struct lessons *lessons = &device->lessons[device->trial_shared];
	bool grew = device->kind == TRIAL_GROW;
	uint32_t from = device->trial_from_pages, pages = device->trial_pages;

	if (!grew && device->kind != TRIAL_YIELD) {
		/* With that load off the device, what was found for its streams no longer holds. */
		if (kept)
			lessons->growth.until_ns = lessons->yield.until_ns = 0;
		return;
	}
	if (!kept) {
		bar(tuning, grew ? &lessons->growth : &lessons->yield, pages);
		if (grew && !device->trial_shared)
			doubt_a_sudden_loss(tuning, lessons, from, gain);
		return;
	}
	lessons->stream_pages = pages;
	lessons->streams = MAX(grew ? device->trial_streams : device->streams, 1);
	/* The way back is known to be worse. */
	bar(tuning, grew ? &lessons->yield : &lessons->growth, from);
	/* What is left of the latency shrinks as the window grows, and with it the next step's
	 * gain. */
	if (grew && (gain - 1) * from / MAX(pages, 1) < (WORTHWHILE_GAIN - 1) / 2)
		bar(tuning, &lessons->growth, pages + 1);
}
