/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One trial at a time on each device: measure, change, let it settle, measure again. The verdict
 * multiplies the subjects' change in speed by everybody else's, so a gain must outweigh its cost.
 */
#include <math.h>
#include <stdio.h>

#include "decide/readahead/speedup.h"
#include "decide/readahead/tuned.h"

/* A measurement needs this long, and this many windows plus two for each stream. */
#define SHORTEST_NS (90 * NS_PER_MS)
#define SHORTEST_SHARED_NS (240 * NS_PER_MS)
#define FEWEST_SAMPLES 8
/* A slow reader is judged on what there is by then. */
#define LONGEST_NS (1500 * NS_PER_MS)
#define SETTLE_LONGEST_NS (2 * NS_PER_S)
/* A new limit takes a stream two windows to reach, and a third to show. */
#define SETTLE_WINDOWS 3
/* A result within CLEAR_FACTOR of no change is measured for this long. */
#define UNCLEAR_NS (400 * NS_PER_MS)
/* Streams go on meeting the holes in their old windows for a while after those have shrunk. */
#define OLD_WINDOWS_NS (3 * NS_PER_S)

struct result {
	struct speedup subjects;
	struct speedup others;
	bool thrashed;
};

static struct meter since(const struct meter *now, const struct meter *then)
{
	return (struct meter){ now->amount - then->amount, now->elapsed_ns - then->elapsed_ns,
			       now->samples - then->samples };
}

static struct meter measured(const struct tuned_file *tuned)
{
	return tuned->by_jumps ? since(&tuned->file->access.jumps, &tuned->phase_start.jumps) :
				 since(&tuned->file->access.progress, &tuned->phase_start.progress);
}

static struct device_reading device_measured(const struct tuned_device *device)
{
	const struct device_reading *now = &device->now, *then = &device->phase_start;

	return (struct device_reading){ now->stream_pages - then->stream_pages,
					now->brief_pages - then->brief_pages,
					now->brief_full_waits - then->brief_full_waits,
					now->stream_samples - then->stream_samples,
					now->neighbour_requests - then->neighbour_requests,
					now->time_ns - then->time_ns };
}

static void begin_phase(struct tuned_device *device, enum trial_phase phase)
{
	struct tuned_file *tuned;

	device->phase = phase;
	device->phase_start = device->now;
	TAILQ_FOREACH(tuned, &device->files, list)
		tuned->phase_start = tuned_file_read(tuned);
}

/* Windows in this phase: the subjects' if there are any, else everybody's. */
static uint64_t samples_so_far(const struct tuned_device *device, uint64_t *streams)
{
	uint64_t all = 0, of_subjects = 0;
	const struct tuned_file *tuned;

	*streams = 0;
	TAILQ_FOREACH(tuned, &device->files, list) {
		uint64_t windows = tuned->file->counts.windows - tuned->phase_start.windows;

		all += windows;
		of_subjects += tuned->subject ? windows : 0;
		*streams +=
			tuned->subject ? MAX(pattern_streams(&tuned->file->access.votes), 1) : 0;
	}
	if (*streams)
		return of_subjects;
	*streams = device->streams;
	return device->streams ? device_measured(device).stream_samples :
				 MAX(all, device_measured(device).stream_samples);
}

static uint64_t neighbour_samples(const struct tuning *tuning, const struct tuned_device *device)
{
	uint64_t samples = device_measured(device).neighbour_requests;
	const struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->mode != TUNING_AUTO || !tuned_file_is_stream(tuning, tuned))
			samples += tuned->file->counts.windows - tuned->phase_start.windows;
	return samples;
}

static bool has_measured_enough(const struct tuning *tuning, const struct tuned_device *device)
{
	uint64_t elapsed_ns = device_measured(device).time_ns, streams;
	uint64_t samples = samples_so_far(device, &streams);

	if (elapsed_ns < SHORTEST_NS)
		return false;
	if (tuned_device_is_shared(tuning, device) && elapsed_ns < LONGEST_NS &&
	    (elapsed_ns < SHORTEST_SHARED_NS || neighbour_samples(tuning, device) < FEWEST_SAMPLES))
		return false;
	return samples >= FEWEST_SAMPLES + 2 * streams || elapsed_ns >= LONGEST_NS;
}

static void settle(struct tuned_device *device)
{
	bool overdue = device->now.time_ns - device->trial_ns >= SETTLE_LONGEST_NS;
	const struct tuned_file *tuned;
	uint64_t streams, samples = samples_so_far(device, &streams);

	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->subject && tuned->want.pages != tuned->have_pages && !overdue)
			return;
	if (overdue || samples >= SETTLE_WINDOWS * streams)
		begin_phase(device, PHASE_MEASURE);
}

/* First end thrashing, then waste, then serve the streams. */
static bool propose(struct tuning *tuning, struct tuned_device *device)
{
	if (tuning_now_ns(tuning) < device->hold_until_ns)
		return false;
	device->trial_shared = tuned_device_is_shared(tuning, device);
	lessons_follow_load(tuning, device);
	return propose_against_thrashing(tuning, device) || propose_against_waste(tuning, device) ||
	       (device->trial_shared && propose_yield(tuning, device)) ||
	       propose_growth(tuning, device);
}

static void take_baseline_and_propose(struct tuning *tuning, struct tuned_device *device)
{
	struct tuned_file *tuned;
	bool trying;

	device->baseline = device_measured(device);
	TAILQ_FOREACH(tuned, &device->files, list) {
		/* The misses of a reader that is prefetched for say nothing of its speed. */
		tuned->by_jumps = !pattern_is_forward(tuned->file->access.votes.pattern) &&
				  !tuned->file->claims.prefetched;
		tuned->baseline = measured(tuned);
	}
	lessons_hear_appeal(device);
	trying = !decide_lost_events_since(tuning->decide, device->phase_start.time_ns) &&
		 propose(tuning, device) && tuning->actor;
	device->trial_ns = device->now.time_ns;
	begin_phase(device, trying ? PHASE_SETTLE : PHASE_WATCH);
}

/* A busy neighbour that falls silent may have finished, but growth gets no benefit of that doubt.
 */
static struct meter starved_if_none(const struct tuned_device *device, struct meter after)
{
	if (after.amount || device->kind != TRIAL_GROW)
		return after;
	return (struct meter){ 1, device_measured(device).time_ns, 1 };
}

/* Any sign of it ends growth. After a cure, the holes in the old windows must not count. */
static bool thrashes_by_its_window(const struct tuned_device *device,
				   const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	if (!tuned->subject || tuned_file_room(tuned) >= (uint64_t)AMPLE_ROOM * tuned->want.pages)
		return false;
	if (device->kind == TRIAL_GROW)
		return file->thrash.misses > tuned->reviewed.thrash_misses + 1;
	return is_costly_thrashing(thrashed_in_phase(tuned), measured(tuned).amount);
}

/* Others weigh as much as they ask of the device: the busy ones are those that a queue slows. */
static struct result take_result(const struct tuned_device *device)
{
	const struct device_reading *before = &device->baseline, after = device_measured(device);
	bool brief = before->brief_pages * 2 > before->stream_pages;
	const struct tuned_file *tuned;
	struct result result = { 0 };

	TAILQ_FOREACH(tuned, &device->files, list) {
		result.thrashed |= thrashes_by_its_window(device, tuned);
		if (tuned->baseline.samples >= 2 &&
		    !(brief && !tuned->by_jumps && device->kind == TRIAL_GROW))
			speedup_add(tuned->subject ? &result.subjects : &result.others,
				    tuned->baseline,
				    tuned->by_jumps && tuned->baseline.samples >= FEWEST_SAMPLES ?
					    starved_if_none(device, measured(tuned)) :
					    measured(tuned),
				    tuned->subject ? 1 : (double)tuned->baseline.samples);
	}
	/* Where files come and go, the device's streams are judged as one. */
	if (device->kind == TRIAL_GROW && result.subjects.weight == 0)
		speedup_add(&result.subjects,
			    (struct meter){ before->stream_pages, before->time_ns, 0 },
			    (struct meter){ after.stream_pages, after.time_ns, 0 }, 1);
	if (before->neighbour_requests >= FEWEST_SAMPLES / 2)
		speedup_add(&result.others,
			    (struct meter){ before->neighbour_requests, before->time_ns, 0 },
			    starved_if_none(device, (struct meter){ after.neighbour_requests,
								    after.time_ns, 0 }),
			    (double)before->neighbour_requests);
	return result;
}

static void conclude(struct tuning *tuning, struct tuned_device *device, bool kept, const char *why)
{
	enum outcome outcome = kept ? OUTCOME_KEPT : OUTCOME_ROLLED_BACK;
	struct action_log *action_log = &tuning->decide->action_log;
	bool shrank = device->kind == TRIAL_WASTE || device->kind == TRIAL_THRASH;
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list) {
		if (!tuned->subject)
			continue;
		tuned->subject = false;
		tuned->reviewed = tuned_file_read(tuned);
		action_log_outcome(action_log, tuned->want.action, outcome, "%s", why);
		if (kept)
			action_log_supersede(action_log, tuned->before.action);
		else
			tuned->want = tuned->before;
		if (shrank && !kept)
			tuned->shrink_after_ns = lessons_retry_ns(tuning, &tuned->failures);
		else if (device->kind == TRIAL_WASTE && tuned->by_jumps)
			tuned->scatter_pages = tuned->want.pages;
		else if (shrank)
			tuned->capped_until_ns = lessons_retry_ns(tuning, &tuned->failures);
		if (kept && device->kind == TRIAL_THRASH)
			tuned->shrink_after_ns = tuning_now_ns(tuning) + OLD_WINDOWS_NS;
	}
	if (device->on_trial) {
		action_log_outcome(action_log, device->want.action, outcome, "%s", why);
		if (kept)
			action_log_supersede(action_log, device->before.action);
		else
			device->want = device->before;
		device->on_trial = false;
	}
	device->phase = PHASE_WATCH;
	/* What was just measured is the next step's baseline. */
	if (kept && device->kind == TRIAL_GROW)
		take_baseline_and_propose(tuning, device);
	else
		begin_phase(device, PHASE_WATCH);
}

void trial_abandon(struct tuning *tuning, struct tuned_device *device, const char *why)
{
	if (device->phase != PHASE_WATCH)
		conclude(tuning, device, false, why);
}

static void measure(struct tuning *tuning, struct tuned_device *device, const struct result *result)
{
	double subjects = speedup_factor(&result->subjects),
	       others = speedup_factor(&result->others);
	double overall = subjects * others;
	bool kept = overall >= TOLERATED_LOSS;
	struct tuned_file *tuned;
	char why[96];
	int length;

	if (!has_measured_enough(tuning, device) || (fabs(log(overall)) < log(CLEAR_FACTOR) &&
						     device_measured(device).time_ns < UNCLEAR_NS))
		return;
	/* Half a cure can be slower than none: the requests shrink, and the re-reads stay. */
	if (!kept && device->kind == TRIAL_THRASH && result->thrashed &&
	    propose_still_less(tuning, device)) {
		device->trial_ns = device->now.time_ns;
		begin_phase(device, PHASE_SETTLE);
		return;
	}
	if (device->kind == TRIAL_GROW)
		kept = MIN(subjects, overall) >= WORTHWHILE_GAIN;
	else if (device->kind == TRIAL_YIELD)
		kept = MIN(others, overall) >= WORTHWHILE_GAIN;
	if (result->subjects.weight > 0) {
		length = snprintf(why, sizeof(why), "reading went %.2fx as fast", subjects);
		lessons_learn(tuning, device, kept, subjects);
	} else {
		length =
			snprintf(why, sizeof(why), "too little was read to show a change in speed");
		if (!kept && device->streams)
			lessons_learn(tuning, device, false, 1);
	}
	if (result->others.weight > 0)
		snprintf(why + length, sizeof(why) - (size_t)length, "; others on the device %.2fx",
			 others);
	/* Only a verdict on speed can be appealed. */
	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->subject && !kept && device->kind != TRIAL_YIELD)
			tuned->rejected = measured(tuned);
	conclude(tuning, device, kept, why);
}

void trial_tick(struct tuning *tuning, struct tuned_device *device)
{
	struct result result;

	device->now.time_ns = tuning_now_ns(tuning);
	if (device->phase == PHASE_WATCH) {
		/* A baseline must not begin with the idle time before the first read. */
		if (!device->phase_start.time_ns || TAILQ_EMPTY(&device->files))
			begin_phase(device, PHASE_WATCH);
		else if (has_measured_enough(tuning, device))
			take_baseline_and_propose(tuning, device);
		return;
	}
	result = take_result(device);
	if (decide_lost_events_since(tuning->decide, device->trial_ns)) {
		lessons_learn(tuning, device, false, 1);
		conclude(tuning, device, false, "events were lost, so it cannot be judged");
	} else if (result.thrashed && device->kind == TRIAL_GROW) {
		lessons_learn(tuning, device, false, 1);
		conclude(tuning, device, false, "it began to thrash");
	} else if (device->phase == PHASE_SETTLE) {
		settle(device);
	} else {
		measure(tuning, device, &result);
	}
}
