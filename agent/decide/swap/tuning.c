/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/swap/tuning.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "util/log.h"

#define SYSCTL "vm." SWAP_KNOB
/*
 * Swapping that is too light to complete a period in this time is not worth tuning. This also
 * limits the length of a trial.
 */
#define LONGEST_PERIOD_NS (5 * NS_PER_S)
/*
 * A raised value that was kept is undone after this many periods in a row in which it did not help.
 */
#define OBSOLETE_PERIODS 2
/*
 * No counter shows how many more hits a higher value would have had. So a lowered value is undone
 * after this long, and must prove itself again.
 */
#define LOWERED_FOR_NS (600 * NS_PER_S)
/* Finding the effective policy costs a lookup for each cgroup that swaps, so it is cached. */
#define POLICY_REFRESH_NS (400 * NS_PER_MS)

static uint64_t now_ns(const struct swap_tuning *tuning)
{
	return tuning->swap->host->now_ns;
}

static bool has_changed_it(const struct swap_tuning *tuning)
{
	return tuning->trial.made || tuning->kept.made;
}

static uint32_t present_value(const struct swap_tuning *tuning)
{
	return tuning->trial.made ? tuning->trial.value :
	       tuning->kept.made  ? tuning->kept.value :
				    tuning->original;
}

static void close_all(struct swap_tuning *tuning, enum outcome outcome, const char *result)
{
	struct action_log *action_log = &tuning->decide->action_log;

	if (tuning->trial.made)
		action_log_supersede(action_log, tuning->kept.id);
	action_log_outcome(action_log, tuning->trial.made ? tuning->trial.id : tuning->kept.id,
			   outcome, "%s", result);
	tuning->trial = tuning->kept = (struct swap_change){ 0 };
	experiment_reset(&tuning->experiment);
}

static void defer_to_other_writer(struct swap_tuning *tuning)
{
	static const char result[] = "somebody else has set it, and their value stands";

	if (!has_changed_it(tuning))
		log_info("%s is left alone: %s", SYSCTL, result);
	close_all(tuning, OUTCOME_YIELDED, result);
	tuning->overridden = true;
}

/* Restores the original value. If that fails, the changes stay on record for another attempt. */
static void withdraw(struct swap_tuning *tuning, const char *why)
{
	struct journal *journal = tuning->decide->journal;
	char result[SWAP_SENTENCE_BYTES];
	int err = 0;

	if (!has_changed_it(tuning))
		return;
	if (journal)
		err = tuning->ops->reset(journal, NULL, SWAP_KNOB);
	snprintf(result, sizeof(result), "back to %" PRIu32 ": %s", tuning->original, why);
	if (err == -EBUSY)
		defer_to_other_writer(tuning);
	else if (err)
		log_warn("cannot put %s back: %s", SYSCTL, strerror(-err));
	else
		close_all(tuning, OUTCOME_ENDED, result);
}

/* Makes and logs a change. A dry run only logs it. */
static struct swap_change change(struct swap_tuning *tuning, uint32_t value, bool on_trial,
				 const char *reason)
{
	struct decide_context *decide = tuning->decide;
	struct swap_change result = { .value = value, .since_ns = now_ns(tuning) };
	char original[16], from[16], to[16];
	int err = 0;

	snprintf(original, sizeof(original), "%" PRIu32, tuning->original);
	snprintf(from, sizeof(from), "%" PRIu32, present_value(tuning));
	snprintf(to, sizeof(to), "%" PRIu32, value);
	if (decide->journal)
		err = tuning->ops->set(decide->journal, NULL, 0, SWAP_KNOB, value);
	if (err == -EBUSY)
		defer_to_other_writer(tuning);
	else if (err)
		log_warn("cannot set %s to %s: %s", SYSCTL, to, decide_strerror(err));
	if (err)
		return result;
	result.made = true;
	result.id =
		action_log_begin(&decide->action_log,
				 &(struct change){ .time_ns = host_elapsed_ns(tuning->swap->host),
						   .setting = SWAP_KNOB,
						   .target = "vm",
						   .from = from,
						   .to = to,
						   .on_trial = on_trial,
						   .original = original },
				 "%s", reason);
	return result;
}

static bool trial_is_a_raise(const struct swap_tuning *tuning)
{
	return tuning->trial.value > (tuning->kept.made ? tuning->kept.value : tuning->original);
}

static struct backoff *backoff_for(struct swap_tuning *tuning, bool raise)
{
	return raise ? &tuning->raise_backoff : &tuning->lower_backoff;
}

static void roll_back(struct swap_tuning *tuning, enum verdict verdict, const char *result)
{
	struct journal *journal = tuning->decide->journal;
	int err = tuning->kept.made ?
			  tuning->ops->set(journal, NULL, 0, SWAP_KNOB, tuning->kept.value) :
			  tuning->ops->reset(journal, NULL, SWAP_KNOB);

	experiment_end(&tuning->experiment, verdict, backoff_for(tuning, trial_is_a_raise(tuning)),
		       now_ns(tuning));
	if (err == -EBUSY) {
		defer_to_other_writer(tuning);
	} else if (err) {
		/*
		 * Restoring the kept value failed. Fall back to the original, which is the only
		 * value that can be restored without writing the journal.
		 */
		withdraw(tuning, result);
	} else {
		action_log_outcome(&tuning->decide->action_log, tuning->trial.id,
				   OUTCOME_ROLLED_BACK, "%s", result);
		tuning->trial = (struct swap_change){ 0 };
	}
}

/* Keeps the value on trial or rolls it back. Returns whether it was kept. */
static bool conclude(struct swap_tuning *tuning, const struct swap_totals *period,
		     enum verdict verdict)
{
	struct action_log *action_log = &tuning->decide->action_log;
	bool raise = trial_is_a_raise(tuning);
	const char *failure = swap_side_effect(&tuning->before, period, raise);
	char result[SWAP_SENTENCE_BYTES];

	if (verdict == VERDICT_UNDO)
		failure = raise ? "it was slower" : "it was no faster";
	else if (failure)
		verdict = VERDICT_UNDO;
	else if (verdict == VERDICT_UNCLEAR)
		failure = "the speed varied too much to tell";
	swap_describe_trial(&tuning->before, period, experiment_ratio(&tuning->experiment), failure,
			    result);
	if (failure) {
		roll_back(tuning, verdict, result);
		return false;
	}
	tuning->trial.speed = experiment_ratio(&tuning->experiment) *
			      (tuning->kept.made ? tuning->kept.speed : 1);
	action_log_set_speed(action_log, tuning->trial.id, tuning->trial.speed);
	experiment_end(&tuning->experiment, verdict, backoff_for(tuning, raise), now_ns(tuning));
	action_log_outcome(action_log, tuning->trial.id, OUTCOME_KEPT, "%s", result);
	action_log_supersede(action_log, tuning->kept.id);
	tuning->kept = tuning->trial;
	tuning->trial = (struct swap_change){ 0 };
	tuning->obsolete_periods = 0;
	/*
	 * A kept raise may waste a little readahead. Hold off lowering for a while, or the raise
	 * would be undone at once and then made again.
	 */
	if (raise)
		tuning->lower_backoff.until_ns =
			MAX(tuning->lower_backoff.until_ns, now_ns(tuning) + BACKOFF_EXPERIMENT_NS);
	if (tuning->kept.value == tuning->original) {
		action_log_supersede(action_log, tuning->kept.id);
		tuning->kept = (struct swap_change){ 0 };
	}
	return true;
}

static void propose(struct swap_tuning *tuning, const struct swap_totals *period)
{
	char reason[SWAP_SENTENCE_BYTES];
	uint32_t present = present_value(tuning), value = swap_propose(period, present, reason);
	struct backoff *backoff = backoff_for(tuning, value > present);
	struct swap_change made;
	bool first = !tuning->wants_change;

	tuning->wants_change = value != present && !backoff_holds(backoff, now_ns(tuning));
	if (!tuning->wants_change ||
	    !experiment_has_baseline(&tuning->experiment, now_ns(tuning))) {
		/*
		 * The first period that calls for a change may span two phases of the workload, so
		 * it is not used as the baseline.
		 */
		if (first || !tuning->wants_change)
			experiment_reset(&tuning->experiment);
		return;
	}
	made = change(tuning, value, true, reason);
	if (!made.made || !tuning->decide->journal) {
		backoff_fail(backoff, now_ns(tuning), BACKOFF_EXPERIMENT_NS);
		return;
	}
	tuning->trial = made;
	tuning->before = *period;
	/*
	 * A program that sets its own pace gains from a raise by waiting less, not by running
	 * faster. So a raise only has to be no slower.
	 */
	experiment_begin(&tuning->experiment, value > present ? GOAL_NO_SLOWER : GOAL_FASTER, 1,
			 now_ns(tuning));
}

/* Returns why the value that was kept should be undone, or NULL. */
static const char *review(struct swap_tuning *tuning, const struct swap_totals *period)
{
	const char *obsolete;

	if (!tuning->kept.made)
		return NULL;
	if (tuning->kept.value < tuning->original)
		return now_ns(tuning) - tuning->kept.since_ns > LOWERED_FOR_NS ?
			       "a lowered value is retested from time to time" :
			       NULL;
	obsolete = swap_raise_is_obsolete(period, tuning->original);
	tuning->obsolete_periods = obsolete ? tuning->obsolete_periods + 1 : 0;
	return tuning->obsolete_periods >= OBSOLETE_PERIODS ? obsolete : NULL;
}

/*
 * Abandons the present period and any trial. The next period starts only once pages are swapped in,
 * since idle time would distort its rates.
 */
static void discard_period(struct swap_tuning *tuning, const char *why)
{
	tuning->start = (struct swap_totals){ 0 };
	if (tuning->trial.made)
		roll_back(tuning, VERDICT_UNDO, why);
	experiment_reset(&tuning->experiment);
}

static void tune(struct swap_tuning *tuning)
{
	struct swap_totals period = swap_period(&tuning->start, &tuning->swap->totals);
	bool on_trial = tuning->trial.made;
	enum verdict verdict =
		on_trial ? experiment_verdict(&tuning->experiment, now_ns(tuning)) : VERDICT_KEEP;
	const char *obsolete;

	if (decide_lost_events_since(tuning->decide, tuning->start.time_ns + 1)) {
		discard_period(tuning, "events were lost, so it cannot be judged");
		return;
	}
	if (period.time_ns > LONGEST_PERIOD_NS || verdict == VERDICT_NO_DATA ||
	    (!period.windows && !on_trial)) {
		discard_period(tuning, "too little was swapped in to judge it");
		return;
	}
	if (!swap_period_is_complete(&period) || verdict == VERDICT_PENDING)
		return;
	tuning->start = tuning->swap->totals;
	if (on_trial && !conclude(tuning, &period, verdict))
		return;
	obsolete = review(tuning, &period);
	if (obsolete)
		withdraw(tuning, obsolete);
	else
		propose(tuning, &period);
}

static void hold_fixed(struct swap_tuning *tuning)
{
	struct swap_change made;

	if (present_value(tuning) == tuning->effective.page_cluster ||
	    backoff_holds(&tuning->raise_backoff, now_ns(tuning)))
		return;
	made = change(tuning, tuning->effective.page_cluster, false, tuning->effective.why);
	if (made.made) {
		action_log_supersede(&tuning->decide->action_log, tuning->kept.id);
		tuning->kept = made;
	} else {
		backoff_fail(&tuning->raise_backoff, now_ns(tuning), BACKOFF_EXPERIMENT_NS);
	}
}

static void follow_policy(struct swap_tuning *tuning)
{
	const struct swap *swap = tuning->swap;
	bool moved = tuning->areas_generation != swap->state.generation;
	struct swap_policy old = tuning->effective, next;

	if (!moved && tuning->policy_generation == tuning->decide->policy_generation &&
	    now_ns(tuning) - tuning->effective_ns < POLICY_REFRESH_NS)
		return;
	tuning->effective = next = swap_policy_in_force(tuning->decide, swap);
	tuning->effective_ns = now_ns(tuning);
	tuning->policy_generation = tuning->decide->policy_generation;
	tuning->areas_generation = swap->state.generation;
	if (next.mode == TUNING_KEEP && next.why != old.why && swap->state.areas)
		log_debug("%s is left alone: %s", SYSCTL, next.why);
	if (next.mode == old.mode && !(moved && next.mode == TUNING_AUTO))
		return;
	tuning->raise_backoff = tuning->lower_backoff = (struct backoff){ 0 };
	experiment_reset(&tuning->experiment);
	tuning->start = (struct swap_totals){ 0 };
	withdraw(tuning, next.mode == TUNING_KEEP ? next.why :
			 next.mode == old.mode	  ? "the swap areas have changed" :
						    "another policy applies");
}

/* Whether somebody else has written the sysctl, even before the agent's first change. */
static bool was_overwritten(const struct swap_tuning *tuning)
{
	struct journal *journal = tuning->decide->journal;
	uint64_t theirs;

	if (!journal || !tuning->states ||
	    tuning->swap->state.page_cluster == present_value(tuning))
		return false;
	return tuning->ops->check(journal, NULL, SWAP_KNOB, &theirs) == -EBUSY ||
	       (!has_changed_it(tuning) && tuning->effective.mode != TUNING_KEEP);
}

static void tick(struct swap_tuning *tuning)
{
	const struct swap *swap = tuning->swap;
	bool fresh = tuning->states != swap->states;

	if (fresh && !tuning->overridden && was_overwritten(tuning))
		defer_to_other_writer(tuning);
	tuning->states = swap->states;
	if (tuning->overridden)
		return;
	if (fresh && !has_changed_it(tuning))
		tuning->original = swap->state.page_cluster;
	if (!swap_is_located(swap)) {
		/*
		 * The swap areas have changed, and their devices are not known yet. That lookup can
		 * hang, so roll a trial back without waiting for it.
		 */
		if (tuning->trial.made)
			roll_back(tuning, VERDICT_UNDO, "the swap areas have changed");
		if (tuning->decide->paused)
			withdraw(tuning, DECIDE_PAUSED_TEXT);
		return;
	}
	follow_policy(tuning);
	if (tuning->overridden)
		return;
	if (tuning->effective.mode == TUNING_FIXED)
		hold_fixed(tuning);
	else if (tuning->effective.mode == TUNING_KEEP)
		withdraw(tuning, tuning->effective.why);
	else if (fresh && tuning->start.time_ns)
		tune(tuning);
	else if (fresh && swap->totals.windows != tuning->windows)
		tuning->start = swap->totals;
	if (fresh)
		tuning->windows = swap->totals.windows;
}

void swap_tuning_event(struct swap_tuning *tuning, const struct event *event)
{
	uint64_t used_pages = tuning->swap->totals.used_pages;

	if (event->type == EVENT_SWAP_IN) {
		experiment_add(&tuning->experiment, used_pages - tuning->used_pages,
			       now_ns(tuning));
		tuning->used_pages = used_pages;
	} else if (event->type == EVENT_TICK) {
		tick(tuning);
	}
}
