/* SPDX-License-Identifier: GPL-2.0-only */
/* A device runs one experiment at a time. This file keeps or undoes the changes that it tests. */
#include <stdio.h>

#include "decide/readahead/tuned.h"

/*
 * The measured speed must beat the model's prediction by this factor, to allow for the model's
 * error.
 */
#define MODEL_GAIN 1.25

static void conclude_file(struct tuning *tuning, struct tuned_file *tuned, enum verdict verdict,
			  const char *why)
{
	struct action_log *log = &tuning->decide->action_log;
	bool kept = verdict == VERDICT_KEEP, shrank = tuned->want.reason == REASON_WASTE;

	tuned->on_trial = false;
	tuned->reviewed = tuned_file_sample(tuned);
	action_log_outcome(log, tuned->want.action, kept ? OUTCOME_KEPT : OUTCOME_ROLLED_BACK, "%s",
			   why);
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
		     const char *why)
{
	struct action_log *log = &tuning->decide->action_log;
	bool kept = verdict == VERDICT_KEEP, grew = device->growth.running;
	struct backoff unused = { 0 };
	struct tuned_file *tuned;

	TAILQ_FOREACH(tuned, &device->files, list)
		if (tuned->on_trial)
			conclude_file(tuning, tuned, verdict, why);
	if (device->on_trial) {
		action_log_outcome(log, device->want.action,
				   kept ? OUTCOME_KEPT : OUTCOME_ROLLED_BACK, "%s", why);
		if (kept)
			action_log_supersede(log, device->before.action);
		else
			device->want = device->before;
		device->on_trial = false;
	}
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
		conclude(tuning, device, VERDICT_NO_DATA, why);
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
	conclude(tuning, device, VERDICT_KEEP, why);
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
		conclude(tuning, device, VERDICT_UNDO, "events were lost, so it cannot be judged");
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
	conclude(tuning, device, verdict, why);
}
