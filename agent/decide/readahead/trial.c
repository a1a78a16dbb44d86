/* SPDX-License-Identifier: GPL-2.0-only */
/* A device runs one experiment at a time. This file keeps or undoes the changes that it tests. */
#include <stdio.h>

#include "decide/readahead/tuned.h"
#include "util/text.h"

/*
 * The measured speed must beat the model's prediction by this factor, to allow for the model's
 * error.
 */
#define MODEL_GAIN 1.25
/*
 * A window that is N times larger or smaller can make reading at most N times as fast. A gain of
 * more than this many times N has another cause, and is not credited to the change.
 */
#define PLAUSIBLE_GAIN_FACTOR 2

/* How a trial has ended. */
struct trial_result {
	enum verdict verdict;
	double ratio; /* the measured speed as a multiple of the baseline; 0 if there is none */
	const char *why;
};

/* One step in a series of changes to a limit. */
struct trial_step {
	uint64_t action;
	uint32_t original_pages;
	uint32_t from_pages;
	uint32_t to_pages;
	/* The speed at from_pages, as a multiple of the speed at original_pages; 0 if unknown. */
	double from_speed;
};

static bool is_plausible(const struct trial_step *step, double ratio)
{
	return ratio * MIN(step->from_pages, step->to_pages) <=
	       (double)PLAUSIBLE_GAIN_FACTOR * MAX(step->from_pages, step->to_pages);
}

/*
 * Logs the step's outcome. A trial measures only its own step, so the gain over the original value
 * is the product of the steps' gains. Returns that product, or 0 if it is not known.
 */
static double log_step(struct tuning *tuning, const struct trial_step *step,
		       const struct trial_result *result)
{
	struct action_log *log = &tuning->decide->action_log;
	bool kept = result->verdict == VERDICT_KEEP;
	bool first = step->from_pages == step->original_pages;
	enum outcome outcome = kept ? OUTCOME_KEPT : OUTCOME_ROLLED_BACK;
	double speed = kept ? result->ratio * (first ? 1 : step->from_speed) : 0;

	if (kept && !is_plausible(step, result->ratio)) {
		action_log_outcome(log, step->action, outcome,
				   "reading went faster, by more than this change can explain");
		return 0;
	}
	action_log_set_speed(log, step->action, speed);
	if (first || !kept || !result->ratio)
		action_log_outcome(log, step->action, outcome, "%s", result->why);
	else if (speed)
		action_log_outcome(
			log, step->action, outcome,
			"reading went %.2fx as fast as at the original %s (%.2fx for the step from %s)",
			speed, tuning_size(tuning, step->original_pages), result->ratio,
			tuning_size(tuning, step->from_pages));
	else
		action_log_outcome(log, step->action, outcome, "%s as at %s", result->why,
				   tuning_size(tuning, step->from_pages));
	return speed;
}

static void conclude_file(struct tuning *tuning, struct tuned_file *tuned,
			  const struct trial_result *result)
{
	struct action_log *log = &tuning->decide->action_log;
	enum verdict verdict = result->verdict;
	bool kept = verdict == VERDICT_KEEP, shrank = tuned->want.reason == REASON_WASTE;

	tuned->on_trial = false;
	tuned->reviewed = tuned_file_sample(tuned);
	tuned->want.speed = log_step(tuning,
				     &(struct trial_step){ tuned->want.action, tuned->base_pages,
							   tuned->before.pages, tuned->want.pages,
							   tuned->before.speed },
				     result);
	if (kept && !shrank) {
		tuned->device->last_kept = tuned->want;
		tuned->device->last_kept_base_pages = tuned->base_pages;
	}
	if (kept)
		action_log_supersede(log, tuned->before.action);
	else
		tuned->want = tuned->before;
	if (shrank && kept)
		tuned->random_pages = tuned->want.pages;
	else if (shrank && verdict == VERDICT_UNDO)
		backoff_fail(&tuned->backoff, tuning_now_ns(tuning), BACKOFF_EXPERIMENT_NS);
}

static void conclude(struct tuning *tuning, struct tuned_device *device, enum verdict verdict,
		     double ratio, const char *why)
{
	const struct trial_result result = { verdict, ratio, why };
	struct action_log *log = &tuning->decide->action_log;
	bool kept = verdict == VERDICT_KEEP, grew = device->growth.running;
	struct backoff unused = { 0 };
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->on_trial)
			conclude_file(tuning, tuned, &result);
	if (device->on_trial) {
		device->want.speed = log_step(
			tuning,
			&(struct trial_step){ device->want.action, device->original_pages,
					      device->before.pages ?: device->original_pages,
					      device->want.pages ?: device->original_pages,
					      device->before.speed },
			&result);
		if (kept)
			action_log_supersede(log, device->before.action);
		else
			device->want = device->before;
		device->on_trial = false;
	}
	/* The next tick applies any rollback, however many files there are. */
	device->files_ticked_ns = 0;
	if (grew && !kept)
		device->stream_pages = device->verified_pages;
	if (grew && verdict == VERDICT_UNDO)
		device->failed_streams = MAX(device->failed_streams, device->waiting_streams);
	experiment_end(grew ? &device->growth : &device->shrinking, verdict,
		       grew ? &device->growth_backoff[device->has_neighbour] : &unused,
		       tuning_now_ns(tuning));
	experiment_reset(grew ? &device->shrinking : &device->growth);
}

void trial_abandon(struct tuning *tuning, struct tuned_device *device, const char *why)
{
	if (trial_is_running(device))
		conclude(tuning, device, VERDICT_NO_DATA, 0, why);
}

/*
 * Streams that start during a trial add seeks, so the baseline overstates what the old window would
 * achieve now. In that case, compares the measured speed with the model's prediction for the old
 * window, and keeps the change if it is clearly faster. Returns whether it kept the change.
 */
static bool keep_if_faster_than_predicted(struct tuning *tuning, struct tuned_device *device)
{
	const struct host *host = tuning->decide->host;
	const struct device_costs costs = device_costs_of(&host_learner(host, device->host)->model);
	uint64_t old_pages = MAX(device->verified_pages, device->original_pages);
	double gain = device_service_ns(&costs, host_bytes(host, old_pages), true) /
		      (double)old_pages / experiment_present_ns(&device->growth);
	char why[128];

	if (!device->growth.running || costs.seek_ns <= 0 ||
	    device->streams_rose_ns <= device->baseline_ns || gain < MODEL_GAIN)
		return false;
	snprintf(why, sizeof(why),
		 "more streams came, and reading went %.2fx as fast as seeks would have allowed",
		 gain);
	conclude(tuning, device, VERDICT_KEEP, 0, why);
	return true;
}

void trial_tick(struct tuning *tuning, struct tuned_device *device)
{
	struct experiment *experiment =
		device->growth.running ? &device->growth : &device->shrinking;
	uint64_t now_ns = tuning_now_ns(tuning);
	enum verdict verdict;
	char why[96];

	if (!experiment->running)
		return;
	if (decide_lost_events_since(tuning->decide, experiment->begun_ns)) {
		conclude(tuning, device, VERDICT_UNDO, 0,
			 "events were lost, so it cannot be judged");
		return;
	}
	verdict = experiment_verdict(experiment, now_ns);
	if (verdict == VERDICT_PENDING || (verdict != VERDICT_KEEP && verdict != VERDICT_NO_DATA &&
					   keep_if_faster_than_predicted(tuning, device)))
		return;
	/*
	 * Retest once if something other than the change probably slowed the readers. There are two
	 * signs: most of the readers have gone, or the slowdown is large, which the model never
	 * predicts for a larger window.
	 */
	if (verdict == VERDICT_UNDO && experiment == &device->growth && !experiment->repeats &&
	    (2 * device->waiting_streams < device->growth_streams ||
	     experiment_ratio(experiment) < 1 / MODEL_GAIN))
		verdict = VERDICT_UNCLEAR;
	if (verdict == VERDICT_NO_DATA)
		snprintf(why, sizeof(why), "too little was read to show a change in speed");
	else
		snprintf(why, sizeof(why), "reading went %.2fx as fast%s",
			 experiment_ratio(experiment),
			 verdict == VERDICT_UNCLEAR ? ", which may be chance" : "");
	conclude(tuning, device, verdict, experiment_ratio(experiment), why);
}
